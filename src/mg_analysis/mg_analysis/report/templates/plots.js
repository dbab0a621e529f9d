// Draws the plots from what plot_data.py wrote. Users' text goes in as text nodes, never as HTML.

const DATA = JSON.parse(document.getElementById("plot-data").textContent);
const PX_PER_PT = 4 / 3;
const FONT = "12px system-ui, sans-serif";
const MOST_NAMES = 12;
const AROUND_EVENT_S = [-0.05, 0.5];

const view = { spanS: null, hidden: new Set() }; // shared by all plots

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const unpacked = (place, Type) => new Type(bytesOf(DATA.arrays[place]).buffer);
const timesAt = (place) => Array.from(unpacked(place, Uint32Array), (x) => x / DATA.ticksPerS);
const valuesAt = (place) => Array.from(unpacked(place, Float32Array), (x) => (isFinite(x) ? x : null));
const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

// The first row at or after a time, or else the last.
function rowFrom(timesS, atS) {
  let [low, high] = [0, timesS.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (timesS[middle] < atS) low = middle + 1;
    else high = middle;
  }
  return low;
}

function nearestRow(timesS, atS) {
  const row = rowFrom(timesS, atS);
  return row && atS - timesS[row - 1] < timesS[row] - atS ? row - 1 : row;
}

function swatch(colour, kind = "signal") {
  const made = element("span", "swatch");
  const dashPt = DATA.looks[kind].dashesPt[0];
  made.style.color = colour;
  made.style.borderTopStyle = !dashPt ? "solid" : dashPt > 1 ? "dashed" : "dotted";
  return made;
}

class Plot {
  constructor(figure, chart) {
    this.chart = chart;
    this.lines = chart.lines.map((x) => ({ ...x, times: timesAt(x.times), values: valuesAt(x.values) }));
    this.shading = chart.shading && [timesAt(chart.shading[0]), ...chart.shading.slice(1).map(valuesAt)];
    this.buttons = new Map();
    this.readout = element("div", "readout");
    this.readout.hidden = true;
    const data = uPlot.join(this.lines.map((line) => [line.times, line.values]));
    this.drawn = new uPlot(this.options(figure.clientWidth), data, figure);
    this.drawn.over.append(this.readout);
    this.drawn.over.addEventListener("dblclick", () => zoom(null));
    figure.append(this.key());
    new ResizeObserver(() => {
      if (figure.clientWidth !== this.drawn.width) this.drawn.setSize(Plot.size(figure.clientWidth));
    }).observe(figure);
  }

  static size(width) {
    return { width, height: Math.round(Math.max(230, 0.34 * width)) };
  }

  get shown() {
    return this.lines.filter((line) => !view.hidden.has(line.owner));
  }

  // A plot of another run, which the zoom misses, stays whole.
  get spanS() {
    const [startS, endS] = this.chart.spanS;
    return view.spanS && view.spanS[0] < endS && view.spanS[1] > startS ? view.spanS : [startS, endS];
  }

  options(width) {
    const axis = {
      font: FONT,
      labelFont: FONT,
      labelSize: 18,
      grid: { stroke: "#e6e6e6", width: 1 },
      ticks: { size: 4 },
      values: (_, ticks) => ticks.map((tick) => rounded(tick, 10)),
    };
    const widest = (_, texts) => 14 + 7 * Math.max(6, ...(texts ?? []).map((text) => text.length));
    return {
      ...Plot.size(width),
      padding: [20, 14, 0, 0],
      legend: { show: false },
      scales: { x: { time: false, range: () => this.spanS }, y: { range: () => this.valueRange() } },
      axes: [
        { ...axis, label: "time (s)", size: 26, space: 60 },
        { ...axis, label: this.chart.label, size: widest },
      ],
      series: [
        {},
        ...this.lines.map((line) => ({
          stroke: line.colour,
          width: line.widthPt * PX_PER_PT,
          dash: DATA.looks[line.kind].dashesPt.map((pt) => pt * PX_PER_PT * uPlot.pxRatio),
          points: { show: false },
          pxAlign: 0,
        })),
      ],
      cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: 4 }, bind: { dblclick: () => null } },
      hooks: {
        drawClear: [(drawn) => this.paint(drawn, this.paintBackdrop)],
        draw: [(drawn) => this.paint(drawn, this.paintMarks), (drawn) => this.labelEvents(drawn)],
        setCursor: [(drawn) => this.read(drawn)],
        setSelect: [(drawn) => this.zoomToSelection(drawn)],
      },
    };
  }

  // Of what is in view. Requirements and limits would flatten a zoomed plot, so they may fall outside it.
  valueRange() {
    const [startS, endS] = this.spanS;
    const whole = !view.spanS;
    const curves = this.shown.filter((x) => whole || x.kind !== "limit").map((x) => [x.times, x.values]);
    if (this.shading && !view.hidden.size) {
      curves.push(...this.shading.slice(1).map((values) => [this.shading[0], values]));
    }
    let [low, high] = [Infinity, -Infinity];
    const include = (value) => {
      if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    };
    for (const [timesS, values] of curves) {
      values.slice(Math.max(rowFrom(timesS, startS) - 1, 0), rowFrom(timesS, endS) + 1).forEach(include);
    }
    if (whole) [...(this.chart.band ?? []), ...this.chart.requirements].forEach(include);
    if (low > high) return [0, 1];
    const half = Math.max(1.1 * (high - low), this.chart.leastSpan, 1e-5 * Math.abs(high), 1e-9) / 2;
    return [(low + high) / 2 - half, (low + high) / 2 + half];
  }

  paint(drawn, painter) {
    const { ctx, bbox } = drawn;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    painter.call(this, ctx, bbox, (s) => drawn.valToPos(s, "x", true), (y) => drawn.valToPos(y, "y", true));
    ctx.restore();
  }

  paintBackdrop(ctx, box, x, y) {
    if (this.shading) {
      const [timesS, lowest, highest] = this.shading;
      ctx.fillStyle = DATA.shadingColour;
      timesS.forEach((endS, row) => {
        if (!row || lowest[row] === null || highest[row] === null) return;
        const [left, top] = [Math.floor(x(timesS[row - 1])), y(highest[row])];
        ctx.fillRect(left, top, Math.ceil(x(endS)) - left, y(lowest[row]) - top);
      });
    }
    if (this.chart.band) {
      const [bottom, top] = this.chart.band.map(y);
      ctx.fillStyle = DATA.bandColour;
      ctx.fillRect(box.left, top, box.width, bottom - top);
    }
    const tint = (spansS, colour) => {
      ctx.fillStyle = colour;
      for (const [fromS, untilS] of spansS) {
        ctx.fillRect(x(fromS), box.top, x(untilS) - x(fromS), box.height);
      }
    };
    tint(this.chart.attacksS, DATA.attackColour);
    tint(this.chart.blackoutsS, DATA.blackoutColour);
  }

  paintMarks(ctx, box, x, y) {
    const rule = (look, from, to) => {
      ctx.strokeStyle = look.colour;
      ctx.lineWidth = uPlot.pxRatio;
      ctx.setLineDash(look.dashesPt.map((pt) => pt * PX_PER_PT * uPlot.pxRatio));
      ctx.beginPath();
      ctx.moveTo(...from);
      ctx.lineTo(...to);
      ctx.stroke();
    };
    for (const value of this.chart.requirements) {
      rule(DATA.looks.requirement, [box.left, y(value)], [box.left + box.width, y(value)]);
    }
    for (const { atS } of this.chart.events) {
      rule(DATA.looks.limit, [x(atS), box.top], [x(atS), box.top + box.height]);
    }
  }

  // Each gets its description if that fits before the next, and otherwise its number.
  labelEvents(drawn) {
    const { ctx, bbox } = drawn;
    const [startS, endS] = this.spanS;
    const marks = this.chart.events
      .map((event, index) => ({ ...event, number: index + 1, left: drawn.valToPos(event.atS, "x", true) }))
      .filter(({ atS }) => atS >= startS && atS <= endS);
    ctx.save();
    ctx.font = `${11 * uPlot.pxRatio}px system-ui, sans-serif`;
    Object.assign(ctx, { fillStyle: DATA.looks.limit.colour, textAlign: "left", textBaseline: "bottom" });
    marks.forEach(({ what, number, left }, index) => {
      const room = (marks[index + 1]?.left ?? ctx.canvas.width) - left - 4;
      const text = [what, `#${number}`].find((text) => ctx.measureText(text).width < room);
      if (text) ctx.fillText(text, left, bbox.top - 3);
    });
    ctx.restore();
  }

  // Of many lines, those nearest the pointer.
  read(drawn) {
    const { left, top } = drawn.cursor;
    this.readout.hidden = !(left >= 0 && this.shown.length);
    if (this.readout.hidden) return;
    const pointed = drawn.posToVal(top, "y");
    const readings = this.shown.map((line) => {
      const row = nearestRow(line.times, drawn.posToVal(left, "x"));
      const value = line.values[row];
      return { line, value, atS: line.times[row], away: value === null ? 1e300 : Math.abs(value - pointed) };
    });
    const nearest = [...readings].sort((a, b) => a.away - b.away).slice(0, MOST_NAMES);
    const rows = readings.filter((x) => nearest.includes(x)).map(({ line, value, atS }) => {
      const name = [line.owner, line.kind === "signal" ? "" : line.kind].join(" ").trim() || "value";
      const when = atS === nearest[0].atS ? "" : ` at ${atS} s`; // lines need not share their instants
      const text = `${name}: ${value === null ? "none" : rounded(value, 6)}${when}`;
      return element("div", "", swatch(line.colour, line.kind), text);
    });
    this.readout.replaceChildren(element("b", "", `${nearest[0].atS} s`), ...rows);
    const [width, room] = [this.readout.offsetWidth, drawn.over.clientWidth];
    const beside = left + 14 + width < room ? left + 14 : left - 14 - width;
    this.readout.style.left = `${Math.max(beside, -drawn.over.offsetLeft)}px`;
  }

  zoomToSelection(drawn) {
    const { left, width } = drawn.select;
    drawn.setSelect({ left: 0, width: 0 }, false);
    if (width) zoom([left, left + width].map((px) => drawn.posToVal(px, "x")));
  }

  key() {
    const { ownerCount, otherKinds, isThinned } = this.chart;
    const button = (className, onclick, ...children) =>
      Object.assign(element("button", className, ...children), { onclick });
    for (const { owner, colour } of this.lines.filter((line) => line.owner && line.kind === "signal")) {
      this.buttons.set(owner, button("", () => hide([owner], !view.hidden.has(owner)), swatch(colour), owner));
    }
    const owners = [...this.buttons.keys()];
    let names = [...this.buttons.values()];
    if (owners.length > 2) {
      names.push(button("every", () => hide(owners, false), "all"), button("every", () => hide(owners, true), "none"));
    }
    if (owners.length > MOST_NAMES) {
      const sample = `${owners.length} of ${ownerCount}, with the lowest and the highest. The shading spans all.`;
      const summary = element("summary", "", owners.length < ownerCount ? sample : `${ownerCount} names`);
      names = [element("details", "", summary, element("div", "", ...names))];
    }
    const kinds = otherKinds.map((kind) => element("span", "", swatch(DATA.looks[kind].colour, kind), kind));
    const thinned = isThinned ? ["Thinned to its extremes, except just after events."] : [];
    return element("div", "key", ...names, ...kinds, ...thinned.map((text) => element("span", "aside", text)));
  }

  refresh() {
    for (const [owner, button] of this.buttons) button.setAttribute("aria-pressed", !view.hidden.has(owner));
    this.lines.forEach((line, index) => (this.drawn.series[index + 1].show = !view.hidden.has(line.owner)));
    this.drawn.setData(this.drawn.data); // which works both ranges out anew
  }
}

const plots = [...document.querySelectorAll(".plot")].map((figure, index) => new Plot(figure, DATA.plots[index]));
const [fromBox, toBox, eventList, resetButton] = ["from", "to", "event", "whole"].map((id) => document.getElementById(id));
const wholeS = [Math.min(...DATA.plots.map((x) => x.spanS[0])), Math.max(...DATA.plots.map((x) => x.spanS[1]))];

function zoom(spanS) {
  view.spanS = spanS && spanS[1] - spanS[0] > 1 / DATA.ticksPerS ? spanS : null;
  [fromBox.value, toBox.value] = (view.spanS ?? wholeS).map((s) => Number(s.toFixed(3)));
  eventList.value = "";
  plots.forEach((plot) => plot.refresh());
}

function hide(owners, hidden) {
  owners.forEach((owner) => view.hidden[hidden ? "add" : "delete"](owner));
  plots.forEach((plot) => plot.refresh());
}

const events = new Map(DATA.plots.flatMap((x) => x.events).map((x) => [`${x.atS} s: ${x.what}`, x.atS]));
for (const [text, atS] of events) eventList.add(new Option(text, atS));
eventList.hidden = !events.size;
eventList.onchange = () => zoom(AROUND_EVENT_S.map((s) => Number(eventList.value) + s));
fromBox.onchange = toBox.onchange = () => {
  if (fromBox.valueAsNumber < toBox.valueAsNumber) zoom([fromBox.valueAsNumber, toBox.valueAsNumber]);
};
resetButton.onclick = () => zoom(null);
zoom(null);
