// Keeps the page current. The server renders everything; this only swaps in what has changed.

const BUSY_MS = 1500;
const IDLE_MS = 5000;

const parsePage = (html) => new DOMParser().parseFromString(html, "text/html");

// Changes `old` into `fresh` in place, so that focus, selection, animations and open details survive.
function patch(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.nodeName === "NOSCRIPT") return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value && name !== "open") old.setAttribute(name, value);
  }
  const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
  freshes.forEach((child, index) => (index < olds.length ? patch(olds[index], child) : old.append(child)));
  olds.slice(freshes.length).forEach((child) => child.remove());
}

function showAges(root) {
  const words = new Intl.RelativeTimeFormat("en");
  for (const time of root.querySelectorAll("time")) {
    const moment = new Date(time.dateTime);
    const minutes = Math.floor((Date.now() - moment) / 60000);
    if (minutes < 1) time.textContent = "just now";
    else if (minutes < 60) time.textContent = words.format(-minutes, "minute");
    else if (minutes < 1440) time.textContent = words.format(-Math.floor(minutes / 60), "hour");
    else if (minutes < 20160) time.textContent = words.format(-Math.floor(minutes / 1440), "day");
    else time.textContent = moment.toLocaleDateString("en", { dateStyle: "medium" });
  }
}

async function refresh() {
  let response, page;
  try {
    response = await fetch(location.href, { headers: { Accept: "text/html" }, signal: AbortSignal.timeout(30000) });
    page = parsePage(await response.text());
  } catch {
    response = null;
  }
  const offline = !response || response.status >= 500;
  document.getElementById("offline").hidden = !offline;
  if (offline) return;
  // Signed out or deleted meanwhile: the server's own page says so.
  if (response.redirected || response.status === 404) return location.reload();

  showAges(page);
  const focused = document.activeElement;
  const [focusedId, focusedLink] = [focused.id, focused.getAttribute("href")];
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    if (!fresh) continue;
    if (fresh.dataset.outcome === region.dataset.outcome) {
      patch(region, fresh);
    } else {
      region.replaceWith(fresh);
      document.getElementById("announcer").textContent = fresh.dataset.outcome;
    }
  }
  document.title = page.title;
  // Rows move down as audits arrive, and the focus must move with its row.
  if (focusedId && focusedLink && focused.id !== focusedId) {
    document.getElementById(focusedId)?.focus({ preventScroll: true });
  }
}

// Progress arrives as events. The polling below stands in wherever the stream is cut.
let stream = null;
function follow() {
  const url = document.querySelector("[data-events]")?.dataset.events;
  // A browser has six connections per server, so hidden tabs give theirs back.
  if (!url || document.hidden) {
    stream?.close();
    stream = null;
  } else if (!stream || stream.readyState === EventSource.CLOSED) {
    stream = new EventSource(url);
    stream.addEventListener("progress", ({ data }) => {
      const { status, stage, fraction } = JSON.parse(data);
      const bar = document.getElementById("progress");
      if (!bar) return;
      bar.value = fraction;
      document.getElementById("stage").textContent = `${stage}, ${Math.floor(100 * fraction)}%`;
      if (status === "running" && document.querySelector(".verdict.queued")) update();
    });
    stream.addEventListener("audit", ({ target }) => {
      target.close();
      update();
    });
  }
}

let timer;
let updates = Promise.resolve();
function update() {
  updates = updates.then(async () => {
    if (!document.hidden && document.querySelector("[data-live]")) await refresh();
    schedule();
  });
}

function schedule() {
  clearTimeout(timer);
  showAges(document);
  follow();
  timer = setTimeout(update, document.querySelector(".running, .queued") ? BUSY_MS : IDLE_MS);
}

document.addEventListener("visibilitychange", update);
schedule();
