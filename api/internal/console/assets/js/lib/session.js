// Who is signed in, and what they may do.

const RANKS = { viewer: 1, console: 2, admin: 3 };

export const session = {
  token: sessionStorage.getItem('token'),
  /** The answer to /v1/whoami. */
  who: null,
};

export function keepToken() {
  sessionStorage.setItem('token', session.token);
}

/** Loads the page afresh, so that nothing of this session is left in it. */
export function signOut(why = '') {
  sessionStorage.removeItem('token');
  sessionStorage.setItem('signed-out', why);
  location.reload();
}

/** Returns, once, why the last session ended. */
export function takeFarewell() {
  const why = sessionStorage.getItem('signed-out');
  sessionStorage.removeItem('signed-out');
  return why;
}

export const is = role => RANKS[session.who.role] >= RANKS[role];
export const limited = () => Boolean(session.who.links);
export const covers = talkgroup => !limited() || session.who.links.includes(talkgroup.link);

/** Whether the token may act on a group or regroup. */
export const mayActOn = ({ talkgroups = [] }) => is('console') && (!limited() || talkgroups.some(covers));
