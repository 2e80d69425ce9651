"""The live page: from a slider's input event to the frame that shows the new pattern."""

import statistics
from collections.abc import Iterator

import hwbeam
from benchmarks.measure import Figure
from tests.live.browser import chromium

# The command on the page changes in the same step as the plot.
_MOVE_SLIDER = """(angle) => new Promise((resolve, reject) => {
  setTimeout(() => reject(new Error("the plot did not change")), 60000);
  const [slider, command] = [document.getElementById("theta"), document.getElementById("command")];
  const start = performance.now();
  new MutationObserver((_, observer) => {
    if (!command.textContent.includes(`--steer ${angle}`)) return;
    observer.disconnect();
    requestAnimationFrame(() => resolve(performance.now() - start));
  }).observe(command, { childList: true });
  slider.value = angle;
  slider.dispatchEvent(new Event("input", { bubbles: true }));
})"""


def run() -> Iterator[Figure]:
    with chromium() as browser:
        for board, limit_ms in (("ula8", 100), ("ura16x16", float("inf"))):
            with hwbeam.serve(board, port="sim://?state=:memory:", calibration=False) as live:
                page = browser.new_page()
                page.goto(live.url)
                page.get_by_text("searched codes").wait_for(timeout=120_000)
                times = [page.evaluate(_MOVE_SLIDER, angle) for angle in range(1, 41)]
                page.close()
            yield Figure(
                f"{board}: slider to plot, 95th percentile (ms)",
                statistics.quantiles(times, n=20)[-1],
                at_most=limit_ms,
                note=f"median {statistics.median(times):.0f} ms",
            )
