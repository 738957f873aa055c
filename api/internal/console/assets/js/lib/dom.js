// Views describe elements, and render brings the page into line with them. An
// element that is still wanted is kept, and so are its focus and what was typed in it.

const SVG = 'http://www.w3.org/2000/svg';
const described = new WeakMap(); // node → { key, props }

/** Describes an element, as h('p.note', { id: 'x' }, 'text'). A string child is always text. */
export function h(selector, props, ...children) {
  const [tag, ...classes] = selector.split('.');
  return { tag, children, props: { ...props, class: [...classes, props?.class].filter(Boolean).join(' ') || null } };
}

// A child without a key or an ID is known by its place, which absent children also hold.
function flatten(children, place = '', into = []) {
  children.forEach((child, i) => {
    if (Array.isArray(child)) flatten(child, `${place}${i}.`, into);
    else if (child?.tag) into.push([`${child.tag} ${child.props.key ?? child.props.id ?? place + i}`, child]);
    else if (child || child === 0) into.push([place + i, String(child)]);
  });
  return into;
}

function create(parent, child) {
  if (!child.tag) return document.createTextNode(child);
  return child.tag === 'svg' || parent.namespaceURI === SVG ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
}

function setProp(node, name, value) {
  if (name.startsWith('on')) node[name] = value ?? null;
  else if (name === 'checked') node.checked = Boolean(value);
  else if (value == null || value === false) node.removeAttribute(name);
  else node.setAttribute(name, value === true && !name.startsWith('aria-') ? '' : value);
}

function update(node, key, child) {
  const before = described.get(node)?.props ?? {};
  described.set(node, { key, props: child.props });
  if (!child.tag) {
    if (node.data !== child) node.data = child;
    return;
  }
  for (const name in { ...before, ...child.props }) {
    if (name !== 'key' && (name === 'checked' || before[name] !== child.props[name])) setProp(node, name, child.props[name]);
  }
  patch(node, child.children);
}

function patch(parent, children) {
  const wanted = new Map(flatten(children));
  const kept = new Map();
  for (const node of [...parent.childNodes]) {
    const key = described.get(node)?.key;
    if (wanted.has(key)) kept.set(key, node);
    else node.remove();
  }
  let next = parent.firstChild;
  for (const [key, child] of wanted) {
    const node = kept.get(key) ?? create(parent, child);
    update(node, key, child);
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** Makes the children of root as described. */
export function render(root, ...children) {
  const focused = document.activeElement;
  const landmarks = [];
  for (let node = focused; node; node = node.parentElement) landmarks.push(node.id, node.dataset.refocus);
  patch(root, children);
  if (document.activeElement === focused) return;
  // The element moved or went: focus its new self, or else the nearest thing that was around it.
  for (const node of [focused, ...landmarks.map(id => id && document.getElementById(id))]) {
    if (node) node.focus({ preventScroll: true });
    if (node && document.activeElement === node) return;
  }
}

const painters = [];
let due = false;

/** Adds a function that redraw calls. */
export function paintWith(painter) {
  painters.push(painter);
}

/** Paints once the present task's changes are all made. Frames will not do: a hidden tab has none. */
export function redraw() {
  if (due) return;
  due = true;
  queueMicrotask(() => {
    due = false;
    painters.forEach(paint => paint());
  });
}

/** Redraws, then focuses an element. */
export function focusOn(id, options) {
  redraw();
  queueMicrotask(() => document.getElementById(id)?.focus(options));
}

/** Says something to a screen reader. */
export function announce(text) {
  const log = document.getElementById('announcements');
  log.append(Object.assign(document.createElement('p'), { textContent: text }));
  if (log.children.length > 10) log.firstChild.remove();
}
