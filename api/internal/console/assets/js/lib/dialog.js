// The one modal dialog: a form that stays open, with the reason, if the server refuses it.

import { h, paintWith, redraw, render } from './dom.js';
import { alertOf, button } from './parts.js';
import { asProblem } from './resource.js';

const element = document.getElementById('dialog');
let shown = null;

/**
 * Opens the dialog. `submit(fields)` does the work, and may return a function to call once the dialog
 * has closed. `body(problem)` gives the content, and `onInput(fields)` hears of edits.
 */
export function openDialog(options) {
  shown = { dismiss: 'Cancel', ...options, busy: false, problem: null };
  paint();
  element.showModal();
}

/** What the dialog's controls hold, by name. */
export const dialogFields = () => Object.fromEntries(new FormData(element.querySelector('form')));

/** Asks before an act that affects people on the air. Focus starts on the harmless answer. */
export function confirm({ text, body, ...options }) {
  openDialog({ dismiss: 'Go back', cautious: true, body: problem => [h('p', null, text), body?.(problem)], ...options });
}

function close() {
  element.close();
  shown = null;
  if (document.activeElement === document.body || element.contains(document.activeElement)) {
    document.getElementById('title').focus({ preventScroll: true }); // what opened it has gone
  }
  redraw();
}

element.oncancel = event => {
  event.preventDefault();
  close();
};

async function onsubmit(event) {
  event.preventDefault();
  const dialog = shown;
  if (dialog.busy) return;
  const fields = dialogFields();
  dialog.busy = true;
  redraw();
  try {
    const afterwards = await dialog.submit(fields);
    if (shown === dialog) close();
    afterwards?.();
  } catch (error) {
    dialog.problem = asProblem(error);
    // A refusal must be seen, even by somebody who did not wait for it.
    if (!shown) {
      shown = dialog;
      paint();
      element.showModal();
    }
  }
  dialog.busy = false;
  redraw();
}

function paint() {
  render(element, shown && h('form', { key: shown.title, onsubmit, oninput: () => shown.onInput?.(dialogFields()) },
    h('h2', { id: 'dialog-title' }, shown.title),
    shown.body(shown.problem),
    alertOf(shown.problem),
    h('div.buttons', null,
      button(shown.dismiss, null, close, { autofocus: shown.cautious }),
      h('button.primary', { 'aria-disabled': shown.busy }, shown.busy ? 'Working…' : shown.action))));
}

paintWith(paint);
