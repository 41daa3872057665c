// The parts of the page that are not pictures. Text reaches it through textContent only.

export const $ = (id) => document.getElementById(id);

export function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function say(text, warning = false) {
  setText($("message"), text);
  $("message").classList.toggle("warning", warning);
}

export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";
export const press = (button, on) => button.setAttribute("aria-pressed", on);

/** A button that stays in or out, and is remembered. `apply` is called now and at each change. */
export function rememberedSwitch(id, usual, apply) {
  const set = (on) => {
    press($(id), on);
    apply(on);
  };
  set(JSON.parse(localStorage.getItem(id) ?? usual));
  $(id).onclick = () => {
    set(!isPressed($(id)));
    localStorage.setItem(id, isPressed($(id)));
  };
}

/** `choices` are [value, text]. The choice made stays, if it is still among them. */
export function fillSelect(select, choices) {
  if (select.dataset.choices === JSON.stringify(choices)) return;
  select.dataset.choices = JSON.stringify(choices);
  const chosen = select.value;
  select.replaceChildren(...choices.map(([value, text]) => new Option(text, value)));
  if (choices.some(([value]) => `${value}` === chosen)) select.value = chosen;
  select.hidden = choices.length < 2;
}

export function placeName(lateral_m) {
  const side = lateral_m > 0 ? "right" : "left";
  return Math.abs(lateral_m) < 0.005 ? "Centre" : `${Math.abs(lateral_m).toFixed(2)} m ${side}`;
}

export async function post(path, body = {}) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, request).catch(() => null);
  if (!response) throw new Error("The console does not answer. Is Underlane still running?");
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.error ?? `The console answered ${response.status}.`);
  return answer;
}
