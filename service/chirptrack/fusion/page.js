const PAUSE_MS = 500;
const [plan, state, table] = ["plan", "state", "fixes"].map((id) => document.getElementById(id));

function row(cells) {
  const element = document.createElement("tr");
  for (const text of cells) element.insertCell().textContent = text;
  return element;
}

async function refresh() {
  const news = await (await fetch("page.json", { signal: AbortSignal.timeout(5000) })).json();
  state.textContent = news.state;
  table.replaceChildren(...news.rows.map(row));
  plan.src = `data:image/svg+xml,${encodeURIComponent(news.plan)}`;
}

for (;;) {
  const isLost = await refresh().then(() => false, () => true);
  document.body.classList.toggle("lost", isLost);
  if (isLost) state.textContent = "chirptrack fuse is not answering, so this is out of date.";
  await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
}
