// Shows one moment of the flight on the map, the timeline and the readout.
(async () => {
  const told = JSON.parse(document.getElementById("flight").textContent);
  document.getElementById("explorer").hidden = false;
  await Promise.all([told.map, told.timeline].map((item) => Bokeh.embed.embed_item(item)));
  const named = (name) => Bokeh.documents.map((each) => each.get_model_by_name(name)).find(Boolean);
  const moments = named("moments").data, links = named("links"), cursor = named("cursor");
  const slider = document.getElementById("moment"), last = moments.time_s.length - 1;
  const say = (id, text) => { document.getElementById(id).textContent = text; };

  function show(row) {
    const at = (column) => moments[column][row];
    const each = (value) => told.names.map((_, link) => value(link));
    const isUp = (link) => at(`snr_${link}`) >= (told.needs_db ? told.needs_db[link] : -Infinity);
    links.data = {
      ...links.data,
      east: each((link) => at(`east_${link}`)),
      north: each((link) => at(`north_${link}`)),
      aircraft_east: each(() => at("east_m")),
      aircraft_north: each(() => at("north_m")),
      state: each((link) => (isUp(link) ? told.colours.up : told.colours.down)),
    };
    cursor.location = at("minutes");
    slider.value = row;
    const seconds = Math.round(at("time_s"));
    const state = told.states.findLast(([from_s]) => from_s <= at("time_s"));
    const parts = [
      `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`,
      state && state[1].toLowerCase().replace("_", " "),
      `${Math.max(at("height_m"), 0).toFixed(0)} m\u00a0up`,
      !isNaN(at("battery_percent")) && `battery ${at("battery_percent").toFixed(0)}\u00a0%`,
    ];
    say("now", parts.filter(Boolean).join(" · "));
    each((link) => {
      const snr_db = at(`snr_${link}`);
      const level = `${snr_db.toFixed(0)} dB${isUp(link) ? "" : ", too weak"}`;
      say(`level_${link}`, isNaN(snr_db) ? "not heard" : level);
    });
  }

  window.showMinute = (minute) => {
    const share = minute / moments.minutes[last];
    if (share >= 0 && share <= 1) show(Math.round(share * last));
  };
  slider.max = last;
  slider.addEventListener("input", () => show(slider.valueAsNumber));
  show(told.first_row);
})();
