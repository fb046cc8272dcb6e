// Starts the view, and keeps it and the page's address in step.

function isLinkToView() {
  return new URLSearchParams(location.hash.slice(1)).has("x");
}

/** Resolves once the view is in sight or linked to. Loading plotly.js stalls the page briefly. */
function viewIsWanted() {
  return new Promise((resolve) => {
    const observer = new IntersectionObserver(
      (all) => all.some((each) => each.isIntersecting) && resolve(),
    );
    observer.observe(document.getElementById("view"));
    addEventListener("hashchange", () => isLinkToView() && resolve());
    if (isLinkToView()) resolve();
  });
}

async function startView() {
  const view = document.getElementById("view");
  view.hidden = false;
  await viewIsWanted();
  const [data, library] = await Promise.all([loadRuns(), unpack("library")]);
  document.head.append(element("script", { textContent: library }));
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
    showDetails(
      data,
      points.find((point) => point.id === state.point),
    );
    view.ariaBusy = "false";
  }

  async function followLink() {
    state = readState(data, location.hash);
    await show();
    document.getElementById("explore").scrollIntoView();
  }

  addEventListener("hashchange", () => isLinkToView() && followLink());
  await (isLinkToView() ? followLink() : show());
}

startView().catch((error) => {
  fill(
    "trouble",
    element("p", { className: "warning" }, `The view could not start: ${error.message}`),
  );
  throw error;
});
