function offer(select, labels, chosen, onChange) {
  select.replaceChildren(...labels.map((label, i) => new Option(label, i)));
  select.hidden = labels.length < 2 && !labels[0];
  select.value = chosen;
  select.onchange = () => onChange(Number(select.value));
  onChange(chosen);
}

if (data.maps.length) {
  wireInspector();
  turnOnDrag();
  offer(element("map-point"), data.maps.map((scene) => scene.label), data.maps.length - 1, showScene);
}
for (const section of ["sized", "swept", "bytes", "decision"]) {
  if (data[section].length) drawCharts(element(section), data[section]);
}
if (data.timed.length) {
  const labels = data.timed.map((point) => point.label);
  offer(element("timed-point"), labels, labels.length - 1, (i) => drawCharts(element("timed"), data.timed[i].charts));
}
for (const section of ["air", "learnt"].filter((name) => data[name].length)) {
  const select = element(`${section}-method`);
  offer(element(`${section}-point`), data[section].map((point) => point.label), 0, (i) => {
    const { methods } = data[section][i];
    const chosen = Math.min(Number(select.value), methods.length - 1);
    offer(select, methods.map((each) => each.method), chosen, (k) => drawCharts(element(section), methods[k].charts));
  });
}
