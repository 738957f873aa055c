// The arrow keys move between tiles as they lie on the screen.

export function moveFocus(from, key) {
  const all = [...document.querySelectorAll('.pick')];
  const at = all.indexOf(from);
  const onward = key === 'ArrowRight' || key === 'ArrowDown' ? all.slice(at + 1) : all.slice(0, at).reverse();
  (key === 'ArrowLeft' || key === 'ArrowRight' ? onward[0] : nearestInNextRow(from, onward))?.focus();
}

function nearestInNextRow(from, onward) {
  const box = control => control.closest('.tile').getBoundingClientRect();
  const { top, left } = box(from);
  const next = onward.find(control => box(control).top !== top);
  const offset = control => Math.abs(box(control).left - left);
  return next && onward.filter(control => box(control).top === box(next).top).sort((a, b) => offset(a) - offset(b))[0];
}
