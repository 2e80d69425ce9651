// All that the page knows. It is drawn from this alone, so no part can be left showing an earlier state.

import { isSame } from "./dom.js";

export const state = {
  board: undefined, // what /api/board says, which never changes
  status: undefined, // the device, what it holds, and the last job
  silence: "", // why the server's word is missing, while it is
  starting: undefined, // the job that this tab is about to start
  view: undefined, // the last preview
  isViewStale: false, // the table or a calibration has changed since then, or its successor is slow to come
  refusal: undefined, // the error for which the controls have no preview
  finding: undefined, // the last verdict, with its readings
  heldCut: undefined, // the pattern of the board's codes, where those are not the preview's
  notice: undefined, // this tab's own message, which takes the place of the last job's ending
};

const listeners = [];

export function onUpdate(listener) {
  listeners.push(listener);
}

export function update(changes) {
  Object.assign(state, changes);
  for (const listener of listeners) listener();
}

export const runningJob = () => state.starting ?? (state.status?.job.state === "running" ? state.status.job : undefined);

// Whether `state.status` tells what the board holds at this moment.
export const isBoardKnown = () => Boolean(state.status?.connected) && !state.silence && !runningJob();

// Whether a job or a finding is about the codes and the requirements on screen. One with no `beam` is about them all.
export const isOnScreen = ({ key, beam }) => !state.refusal && key === state.view?.key && (beam === null || beam === state.view.beam);

export function areCodesOnBoard() {
  const { status, view } = state;
  return isSame(view.board_codes, status.codes) && view.settings.mode === status.device.mode;
}

// Whether the board is known to have other codes than those on screen.
export const hasOtherCodes = () => Boolean(isBoardKnown() && state.view && state.status.codes) && !areCodesOnBoard();

// The server drops a finding once the table or the unit is another.
export const validFinding = () => (state.finding?.number === state.status?.finding ? state.finding : undefined);
