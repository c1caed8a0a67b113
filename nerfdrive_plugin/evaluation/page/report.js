const LEAD_IN_S = 2; // A film starts so long before the moment of failure.
const filters = document.getElementById("filters");
const episodes = [...document.querySelectorAll(".episode")];

function filter() {
  const words = filters.words.value.toLowerCase().split(/\s+/);
  for (const episode of episodes) {
    const heading = episode.querySelector("h3").textContent.toLowerCase();
    const isChosen = ["status", "scenario", "scene"].every((key) => ["", episode.dataset[key]].includes(filters[key].value));
    episode.hidden = !(isChosen && words.every((word) => heading.includes(word)));
  }
  filters.count.value = `${episodes.filter((episode) => !episode.hidden).length} of ${episodes.length}`;
}

// A browser keeps only so many films loaded, so those of a closed episode are let go.
function loadFilms(episode) {
  for (const film of episode.querySelectorAll("video")) {
    const preload = episode.open ? "auto" : "none";
    if (film.preload !== preload) {
      film.preload = preload;
      film.load();
    }
  }
}

function show(episode) {
  if (episode.hidden) {
    filters.reset();
    filter();
  }
  episode.open = true;
  episode.scrollIntoView();
  loadFilms(episode);
  const moment = episode.querySelector(".moment");
  for (const film of moment ? episode.querySelectorAll("video") : []) {
    film.currentTime = Math.max(moment.dataset.seconds - LEAD_IN_S, 0);
    film.play().catch(() => {}); // A browser may want a click first.
  }
}

function followTheLink() {
  const episode = episodes.find(({ id }) => id === decodeURIComponent(location.hash.slice(1)));
  if (episode) show(episode);
}

for (const episode of episodes) {
  loadFilms(episode);
  episode.addEventListener("toggle", () => loadFilms(episode));
  episode.querySelector(".moment")?.addEventListener("click", () => show(episode));
}
filters.addEventListener("input", filter);
filters.addEventListener("submit", (event) => event.preventDefault());
addEventListener("hashchange", followTheLink);
filter();
followTheLink();
