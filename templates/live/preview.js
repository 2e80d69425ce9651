// Previews: rounded codes at once, and the search's when the controls rest.

import { moveSlider, readSettings } from "./controls.js";
import { request } from "./server.js";
import { update } from "./state.js";

const SEARCH_DELAY_MS = 200; // the search starts once the controls have rested this long
const SLOW_MS = 300; // after this long, the last preview's verdict and badge are withdrawn, as they are of other controls

let wanted; // the latest call, by which a late answer is known to be late
let isDrafting = false;
let searchTimer;

// `onShown` is called with the settings of each preview that this leads to.
export async function preview(onShown = () => {}) {
  wanted = { onShown };
  clearTimeout(searchTimer);
  if (isDrafting) return; // the loop below will see the newer call
  isDrafting = true;
  const slowTimer = setTimeout(update, SLOW_MS, { isViewStale: true });
  for (let call; call !== wanted; ) {
    call = wanted;
    const view = await show(call, true);
    if (view?.is_draft && call === wanted) searchTimer = setTimeout(show, SEARCH_DELAY_MS, call, false);
  }
  clearTimeout(slowTimer);
  isDrafting = false;
}

// A late draft is still drawn, so that the plot follows a slider that keeps moving.
async function show(call, draft) {
  const settings = { ...readSettings(), draft };
  try {
    const view = { ...(await request("/api/preview", settings)), settings };
    const isLatest = call === wanted;
    if (!isLatest && !draft) return;
    if (isLatest) for (const [id, value] of Object.entries(view.numbers)) moveSlider(id, value);
    update({ view, refusal: undefined, ...(isLatest && { isViewStale: false }) });
    call.onShown(settings);
    return view;
  } catch (refusal) {
    if (call === wanted) update({ refusal, isViewStale: false });
  }
}
