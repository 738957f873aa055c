// Starts the console: signs in, follows the server and shows the screen that the address names.

import { announce, focusOn, h, paintWith, redraw, render } from './lib/dom.js';
import { groupName } from './lib/format.js';
import { follow } from './lib/live.js';
import { session } from './lib/session.js';
import { openScreen } from './routes.js';
import { shell, windowTitle } from './shell.js';
import { signInScreen } from './screens/sign-in.js';

let screen;

/** Takes a token out of the address, before it can be bookmarked or seen. */
function takeAddressToken() {
  const [, token] = location.hash.match(/^#token=(.+)/) ?? [];
  if (!token) return null;
  history.replaceState(null, '', location.pathname + location.search);
  return new URLSearchParams(`token=${token.replaceAll('+', '%2B')}`).get('token');
}

const NEWS = {
  'regroup-formed': event => `Regroup ${groupName(event.group)} formed.`,
  'regroup-removed': event => `Regroup ${groupName(event.group)} cancelled.`,
  'patch-refused': event => `A patch on ${event.link} was refused.`,
  'link-up': event => `Link ${event.link} is up.`,
  'link-down': event => `Link ${event.link} is down.`,
  'partner-up': event => `Partner ${event.partner} is up.`,
  'partner-down': event => `Partner ${event.partner} is down.`,
};

function navigate() {
  screen = openScreen(location.hash);
  screen.refresh?.();
  scrollTo(0, 0);
  focusOn('title');
}

function start() {
  navigate();
  follow({
    onConnect: () => screen.refresh?.(),
    onEvent(event) {
      if (event.kind in NEWS) announce(NEWS[event.kind](event));
      screen.onEvent?.(event);
    },
  });
}

const signIn = signInScreen(start);

addEventListener('hashchange', () => {
  const token = takeAddressToken();
  if (token) {
    sessionStorage.setItem('token', token);
    location.reload();
  } else if (session.who) {
    navigate();
  }
});

addEventListener('keydown', event => {
  if (!event.target.closest('dialog')) screen?.onKey?.(event);
});

paintWith(() => {
  document.title = screen ? windowTitle(screen) : 'Sign in · Crosspatch';
  render(document.getElementById('app'), screen ? shell(screen) : h('main.sign-in', null, signIn.view()));
});

signIn.attempt(takeAddressToken() ?? session.token);
redraw();
