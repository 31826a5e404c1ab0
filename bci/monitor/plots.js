// The canvases. They share one time axis, which ends at the newest sample.

const LEFT = 58;
const JOINED_S = 0.6; // sliding scores further apart than this are not joined by a line
const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`);
const CLASS_COLOURS = ["#6cb6ff", "#f5b942", "#d2a8ff", "#58c6a4", "#ff7a70", "#e6ebf2"];
export const classColour = (index) => CLASS_COLOURS[index % CLASS_COLOURS.length];

function prepare(canvas, { now, span }) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  const x = (time) => width - ((now - time) / span) * (width - LEFT);
  const write = (text, left, top, fill, most) => {
    pen.fillStyle = fill;
    pen.fillText(text, left, top, most);
  };
  const box = (left, top, across, down, fill) => {
    pen.fillStyle = fill;
    pen.fillRect(left, top, across, down);
  };
  const clearMargin = () => pen.clearRect(0, 0, LEFT, height);
  return { pen, width, height, x, write, box, clearMargin };
}

export function drawEeg(canvas, past, names, states, rowUv) {
  const { pen, height, x, write, box, clearMargin } = prepare(canvas, past);
  const [top, bottom] = [28, height - 16];
  const row = (bottom - top) / names.length;
  const isBad = (channel) => states && states[channel] !== "good";

  for (let ago = 1; ago < past.span; ago++) {
    box(x(past.now - ago), top, 1, bottom - top, "#ffffff10");
    write(`−${ago} s`, x(past.now - ago) - 12, height - 6, colour("dim"));
  }
  past.stretches.forEach((stretch, index) => {
    if (!stretch.after_gap || !index) return;
    const from = x(past.stretches[index - 1].times.at(-1));
    const across = Math.max(x(stretch.times[0]) - from, 2);
    box(from, top, across, bottom - top, "#ff7a7030");
    if (across > 24) write("lost", from + 3, bottom - 8, colour("bad"));
  });
  names.forEach((_, channel) => {
    const middle = top + (channel + 0.5) * row;
    const reach = isBad(channel) ? 0.6 : 3; // a wild channel must not hide its neighbours
    let joined = false;
    pen.beginPath();
    for (const { times, channels, after_gap } of past.stretches) {
      joined &&= !after_gap;
      channels[channel].forEach((uv, index) => {
        const y = middle - Math.max(-reach, Math.min(reach, uv / rowUv)) * row;
        if (uv !== null) pen[joined ? "lineTo" : "moveTo"](x(times[index]), y);
        joined = uv !== null;
      });
    }
    pen.strokeStyle = isBad(channel) ? colour("bad") : channel % 2 ? "#8fb3d9" : "#c9d6e6";
    pen.stroke();
  });
  const freeFrom = [0, 0]; // labels take two lines, and one that finds no room is left out
  for (const { time, label } of past.markers) {
    box(x(time), top - 3, 1, bottom - top + 3, "#f5b94280");
    const line = freeFrom.findIndex((left) => left <= x(time));
    if (line < 0) continue;
    const text = label.length > 32 ? `${label.slice(0, 31)}…` : label;
    write(text, x(time), 6 + 12 * line, colour("warn"));
    freeFrom[line] = x(time) + pen.measureText(text).width + 6;
  }

  clearMargin();
  pen.font = `${Math.max(8, Math.min(12, row))}px system-ui, sans-serif`;
  names.forEach((name, channel) => {
    if (channel % Math.ceil(7 / row) && !isBad(channel)) return;
    const [text, fill] = isBad(channel) ? [`✕ ${name}`, "bad"] : [name, "dim"];
    write(text, 0, top + (channel + 0.5) * row, colour(fill), LEFT - 4);
  });
}

export function drawScores(canvas, past, scores, classes) {
  const { pen, width, height, x, write, box, clearMargin } = prepare(canvas, past);
  const y = (probability) => height - 5 - probability * (height - 10);
  for (const level of [0, 0.5, 1]) box(0, y(level), width, 1, "#ffffff18");
  pen.lineWidth = 1.5;
  classes.forEach((_, which) => {
    pen.beginPath();
    scores.forEach(({ time, probabilities, sliding }, index) => {
      const at = [x(time), y(probabilities[which])];
      // Of two classes, the second is the one looked for: the error or the target.
      if (!sliding && !which && classes.length === 2) return;
      if (sliding && time - scores[index - 1]?.time < JOINED_S) return pen.lineTo(...at);
      const size = sliding ? 3 : 6;
      box(at[0] - size / 2, at[1] - size / 2, size, size, classColour(which));
      pen.moveTo(...at);
    });
    pen.strokeStyle = classColour(which);
    pen.stroke();
  });
  clearMargin();
  for (const level of [0, 1]) write(`${100 * level}%`, 0, y(level), colour("dim"));
}

export function drawLatency(canvas, past, budgetMs) {
  const { width, height, x, write, box, clearMargin } = prepare(canvas, past);
  const y = (ms) => height * (1 - Math.min(ms / (1.3 * budgetMs), 1));
  for (const { time, ms } of past.latencies) {
    const top = Math.min(y(ms), height - 1);
    box(x(time) - 5, top, 5, height, colour(ms > budgetMs ? "bad" : "good"));
  }
  box(0, y(budgetMs), width, 1, colour("warn"));
  clearMargin();
  write(`${budgetMs} ms`, 0, y(budgetMs), colour("warn"), LEFT - 4);
}
