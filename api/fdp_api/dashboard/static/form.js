// The form works without this. With it, the claim's curve follows the typing, and an error keeps the files.

const form = document.querySelector("form.new");

function showErrors(page, scope) {
  for (const slot of scope.querySelectorAll("[data-error]")) {
    slot.textContent = page.getElementById(slot.id)?.textContent ?? "";
    const control = document.getElementById(slot.dataset.error);
    if (slot.textContent) control?.setAttribute("aria-invalid", "true");
    else control?.removeAttribute("aria-invalid");
  }
}

function watchClaim() {
  const fields = document.getElementById("claim-fields");
  let pause;
  let pending;
  async function preview() {
    const body = new FormData();
    for (const control of fields.querySelectorAll("[name]")) body.append(control.name, control.value);
    pending = new AbortController();
    try {
      const response = await fetch(form.getAttribute("data-preview"), { method: "POST", body, signal: pending.signal });
      const page = parsePage(await response.text());
      if (!page.getElementById("preview")) return;
      showErrors(page, fields);
      patch(document.getElementById("preview"), page.getElementById("preview"));
    } catch {
      // Overtaken by newer input, or the server is away; submitting will say which.
    }
  }
  fields.addEventListener("input", () => {
    clearTimeout(pause);
    pending?.abort();
    pause = setTimeout(preview, 200);
  });
  // The browser may have restored other values than the server drew.
  addEventListener("pageshow", preview);
}

function submit(event) {
  event.preventDefault();
  if (form.hasAttribute("aria-busy")) return;
  form.setAttribute("aria-busy", "true");
  const upload = document.getElementById("upload");
  const general = document.getElementById("form-error");
  const body = new FormData(form);
  for (const input of form.querySelectorAll("input[type=file]")) {
    if (!input.offsetParent) body.delete(input.name);
  }

  // Only XMLHttpRequest reports an upload's progress.
  const request = new XMLHttpRequest();
  request.upload.addEventListener("progress", ({ loaded, total }) => {
    upload.textContent = loaded < total ? `Uploading, ${Math.floor((100 * loaded) / total)}%` : "Checking…";
  });
  request.addEventListener("loadend", () => {
    form.removeAttribute("aria-busy");
    upload.textContent = "";
    if (request.status === 200) return location.assign(request.responseURL);
    const page = parsePage(request.responseText);
    showErrors(page, form);
    if (!page.getElementById(form.id)) {
      general.textContent =
        page.getElementById("problem")?.textContent ??
        (request.status
          ? `The server answered ${request.status}, and nothing was submitted.`
          : "The upload broke off: the server is out of reach, or a file is too large or has changed. Choose the files again and retry.");
    }
    const invalid = [...form.querySelectorAll("[aria-invalid]")];
    for (const control of invalid) control.closest("details")?.setAttribute("open", "");
    (invalid[0] ?? general).focus();
  });
  request.open("POST", form.getAttribute("action"));
  request.setRequestHeader("Accept", "text/html");
  request.send(body);
}

if (form) {
  watchClaim();
  form.addEventListener("submit", submit);
}
