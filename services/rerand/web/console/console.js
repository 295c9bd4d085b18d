// Conveniences only: every page works without this file.
document.addEventListener("click", (event) => {
  if (event.target.closest("[data-print]")) window.print();
});

// A second click would abandon the answer to the first. The server would not repeat the work.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (event.timeStamp - form.dataset.sentAt < 1500) event.preventDefault();
  else form.dataset.sentAt = event.timeStamp;
});

// A page that was signed out of must not come back from the browser's memory.
window.addEventListener("pageshow", (event) => event.persisted && location.reload());

// While a job waits, ask for the page again, and show it once the job has ended.
async function poll(pause) {
  const waiting = document.querySelector("[data-waiting]");
  if (!waiting) return;
  await new Promise((resolve) => setTimeout(resolve, pause));
  try {
    const answer = await fetch(waiting.dataset.waiting, { headers: { "X-Polling": "1" } });
    if (answer.redirected) return location.assign(answer.url);
    if (answer.ok) {
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      const still = page.querySelector("[data-waiting]");
      if (!still) document.querySelector("main").replaceWith(page.querySelector("main"));
      else if (still.innerHTML !== waiting.innerHTML) waiting.replaceChildren(...still.childNodes);
    }
  } catch {
    // The server may be restarting. The job is stored, so keep asking.
  }
  poll(Math.min(pause * 1.5, 4000));
}
poll(300);
