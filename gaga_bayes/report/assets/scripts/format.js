// Numbers as people read them. Each is rounded once, from the full value.
const whole = (n) => n.toLocaleString("en-US");
const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const signed = (x, decimals = 2) => (Number.isNaN(x) ? "" : x.toFixed(decimals).replace(/^-(?=0\.0*$)/, "").replace("-", "−"));
const shareText = (p) => (Number.isNaN(p) ? "" : p > 0.999 ? "> 0.999" : p < 0.001 ? "< 0.001" : p.toFixed(3));
const qText = (q) => (Number.isNaN(q) ? "" : q < 1e-30 ? "< 1e-30" : q < 0.001 ? q.toExponential(1) : q.toPrecision(3));
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function listing(names, most = 8) {
  const shown = names.slice(0, most).map((name) => shortened(name, 40)).join(", ");
  return names.length > most ? `${shown} and ${whole(names.length - most)} more` : shown;
}
