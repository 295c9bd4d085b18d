// Conveniences only: every page works without this file.

const DOUBLE_CLICK_MS = 1500;
const FIRST_PAUSE_MS = 300;
const LONGEST_PAUSE_MS = 4000;

document.addEventListener("click", (event) => {
  if (event.target.closest("[data-print]")) window.print();
});

// A second click would abandon the answer to the first. The server would not repeat the work.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  // This is NaN the first time, and so not below the limit.
  const sinceLastSent = event.timeStamp - form.dataset.sentAt;
  if (sinceLastSent < DOUBLE_CLICK_MS) {
    event.preventDefault();
  } else {
    form.dataset.sentAt = event.timeStamp;
  }
});

// A page that was signed out of must not come back from the browser's memory.
window.addEventListener("pageshow", (event) => {
  if (event.persisted) location.reload();
});

// Show the job's result if the fresh page has it, and otherwise the job's progress.
function update(note, freshPage) {
  const freshNote = freshPage.querySelector("[data-waiting]");
  if (!freshNote) {
    document.querySelector("main").replaceWith(freshPage.querySelector("main"));
  } else if (freshNote.innerHTML !== note.innerHTML) {
    note.replaceChildren(...freshNote.childNodes);
  }
}

// While the page has a note that a job is waiting, ask for the page again, less and less often.
async function poll(pause) {
  const note = document.querySelector("[data-waiting]");
  if (!note) return;
  await new Promise((resolve) => setTimeout(resolve, pause));
  try {
    const response = await fetch(note.dataset.waiting, { headers: { "X-Polling": "1" } });
    if (response.redirected) {
      location.assign(response.url);
      return;
    }
    if (response.ok) {
      const html = await response.text();
      update(note, new DOMParser().parseFromString(html, "text/html"));
    }
  } catch {
    // The server may be restarting. The job is stored, so keep asking.
  }
  poll(Math.min(pause * 1.5, LONGEST_PAUSE_MS));
}

poll(FIRST_PAUSE_MS);
