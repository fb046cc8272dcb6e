// Starts the view, and keeps it and the page's address in step.

async function startView() {
  const [data, library] = await Promise.all([loadRuns(), unpack("library")]);
  document.head.append(element("script", { textContent: library }));
  const view = document.getElementById("view");
  const isLinkToView = () => new URLSearchParams(location.hash.slice(1)).has("x");
  let state = readState(data, location.hash);

  function recordState() {
    history.replaceState(null, "", writeState(state));
    document.getElementById("link").href = writeState(state);
  }

  function choosePoint(point) {
    state.point = point.id;
    recordState();
    showDetails(data, point);
    document.getElementById("details").scrollIntoView({ block: "nearest" });
  }

  async function show() {
    view.ariaBusy = "true";
    document.getElementById("link").href = writeState(state);
    showControls(data, state, () => {
      recordState();
      show();
    });
    const points = await showChart(data, state, choosePoint);
    showDetails(data, points.find((point) => point.id === state.point));
    view.ariaBusy = "false";
  }

  async function followLink() {
    state = readState(data, location.hash);
    await show();
    document.getElementById("explore").scrollIntoView();
  }

  view.hidden = false;
  addEventListener("hashchange", () => isLinkToView() && followLink());
  await (isLinkToView() ? followLink() : show());
}

startView().catch((error) => {
  fill("trouble", element("p", { className: "warning" }, `The view could not start: ${error.message}`));
  throw error;
});
