function offer(select, labels, chosen, onChange) {
  select.replaceChildren(...labels.map((label, i) => new Option(label, i)));
  select.hidden = labels.length < 2 && !labels[0];
  select.value = chosen;
  select.onchange = () => onChange(Number(select.value));
  onChange(chosen);
}

for (const section of ["sized", "swept", "bytes", "decision"]) {
  if (data[section].length) drawCharts(element(section), data[section]);
}
if (data.timed.length) {
  const labels = data.timed.map((point) => point.label);
  offer(element("timed-point"), labels, labels.length - 1, (i) => drawCharts(element("timed"), data.timed[i].charts));
}
if (data.air.length) {
  offer(element("air-point"), data.air.map((point) => point.label), 0, (i) => {
    const { methods } = data.air[i];
    const chosen = Math.min(Number(element("air-method").value), methods.length - 1);
    offer(element("air-method"), methods.map((each) => each.method), chosen, (k) => drawCharts(element("air"), methods[k].charts));
  });
}
if (data.maps.length) {
  offer(element("map-point"), data.maps.map((scene) => scene.label), data.maps.length - 1, showScene);
  playOnClick();
  turnOnDrag();
}
