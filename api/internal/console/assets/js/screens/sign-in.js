import { get } from '../lib/api.js';
import { focusOn, h } from '../lib/dom.js';
import { alertOf, field, notice } from '../lib/parts.js';
import { asProblem } from '../lib/resource.js';
import { keepToken, session, takeFarewell } from '../lib/session.js';

export function signInScreen(onSignedIn) {
  const farewell = takeFarewell();
  let problem = null;
  let busy = false;

  async function attempt(token) {
    if (busy) return;
    problem = null;
    busy = Boolean(token);
    focusOn('token');
    if (!token) return;
    try {
      session.token = token;
      session.who = await get('whoami');
      keepToken();
      onSignedIn();
    } catch (error) {
      problem = asProblem(error);
      focusOn('token');
    }
    busy = false;
  }

  function onsubmit(event) {
    event.preventDefault();
    attempt(event.target.elements.token.value.trim());
  }

  const view = () => h('form.panel', { onsubmit },
    h('div.brand', null, h('img', { src: 'assets/icon.svg', alt: '' }), h('h1', null, 'Crosspatch')),
    farewell && notice('info', farewell),
    field('Token', h('input', { id: 'token', type: 'password', required: true, autocomplete: 'off' }),
      'One of api.tokens in the server’s configuration. It is kept until you close this tab.'),
    alertOf(problem),
    !isSecureContext && notice('warning', 'This page is not served over HTTPS.', h('p', null, 'Your token will cross the network unencrypted.')),
    h('button.primary', { 'aria-disabled': busy }, busy ? 'Signing in…' : 'Sign in'));

  return { attempt, view };
}
