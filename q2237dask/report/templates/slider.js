"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("slider-data").textContent);

function points(name, rung) {
  const peak = Math.max(...rung[name], 1e-9);
  const along = data[name + "_x"];
  const curve = rung[name].map((value, i) => [360 * along[i], 170 - (160 * value) / peak]);
  // A fixed mass is one point, which a line would not show.
  if (curve.length === 1) curve.push([curve[0][0], 170]);
  return curve.join(" ");
}

function redraw() {
  const rung = data.rungs[byId("sigma").value];
  const width = `${Math.round(rung.sigma_kms)} km/s`;
  byId("sigma-text").textContent = width;
  byId("sigma").setAttribute("aria-valuetext", width);
  for (const name of ["speed", "mass"]) {
    byId(name + "-own").setAttribute("points", points(name, data.rungs[data.own]));
    byId(name + "-chosen").setAttribute("points", points(name, rung));
    byId(name + "-text").textContent = rung[name + "_text"];
  }
  const verdict = rung.too_few ? ": too few to trust." : ".";
  byId("draws-text").textContent = `${rung.effective_draws} effective draws${verdict}`;
  byId("draws-text").className = rung.too_few ? "warning" : "sound";
}

byId("sigma").addEventListener("input", redraw);
redraw();
