/** A login is `NAME[-country-CC][-pool-POOL][-session-ID][-lifetime-MINUTES]`. The gateway and `route` both read it here. */
import { printable } from '../lib/text.ts';
import { MINUTE } from '../lib/units.ts';
import { isWayOut } from '../routing/rule.ts';

export interface Login {
  name: string;
  /** A lower-case code. */
  country?: string;
  pool?: string;
  session?: string;
  lifetimeMs?: number;
  /** What is wrong with its parts. */
  fault?: string;
}

/** Each pool's name, by its lower case. */
export type PoolNames = ReadonlyMap<string, string>;

type Key = 'country' | 'pool' | 'session' | 'lifetime';

/** As much as SOCKS5 can send. */
const MAX_LENGTH = 255;
const MAX_MINUTES = 7 * 24 * 60;
const KEYS = new Map<string, Key>([
  ['country', 'country'],
  ['cc', 'country'],
  ['pool', 'pool'],
  ['session', 'session'],
  ['sessid', 'session'],
  ['lifetime', 'lifetime'],
  ['sesstime', 'lifetime'],
]);

const keyOf = (word = ''): Key | undefined => KEYS.get(word.toLowerCase());

export function poolNamesOf(names: string[]): PoolNames {
  return new Map(names.map((name) => [name.toLowerCase(), name]));
}

/** As one of the users' names and its parts. Of several readings, it is the longest name whose parts are sound. */
export function readLogin(text: string, isUser: (name: string) => boolean, pools: PoolNames): Login | undefined {
  if (isUser(text)) return { name: text };
  const readings: Login[] = [];
  for (let end = text.lastIndexOf('-', MAX_LENGTH); end > 0; end = text.lastIndexOf('-', end - 1))
    if (isUser(text.slice(0, end))) readings.push(withParts(text.slice(0, end), text.slice(end + 1), pools));
  return readings.find(({ fault }) => !fault) ?? readings[0];
}

/** Where any name passes, it ends at the first part. It may be left out. */
export function readOpenLogin(text: string, pools: PoolNames): Login {
  if (!text.includes('-')) return { name: text.slice(0, MAX_LENGTH) };
  const words = text.split('-');
  const nameless = keyOf(words[0]) && withParts('', text, pools);
  if (nameless && !nameless.fault && !objectionToPool(nameless, pools)) return nameless;
  // `pool-user` and `country-club` are names, but what begins with a sound part is not.
  if (nameless && beginsWithValue(keyOf(words[0])!, words.slice(1), pools)) return nameless;
  const first = words.findIndex((word, index) => (keyOf(word) ? index > 0 : isMisspeltPart(words, index, pools)));
  if (first < 0) return { name: text.slice(0, MAX_LENGTH) };
  return withParts(words.slice(0, first).join('-').slice(0, MAX_LENGTH), words.slice(first).join('-'), pools);
}

/** A word that is one slip from a key, before a value that the key takes. Too many words are that near to `cc`, or rhyme with `pool`. */
function isMisspeltPart(words: string[], at: number, pools: PoolNames): boolean {
  if (at >= MAX_LENGTH) return false;
  const word = words[at]!.toLowerCase();
  return [...KEYS].some(
    ([spelling, key]) =>
      spelling !== 'cc' &&
      (key !== 'pool' || word.startsWith('p')) &&
      isOneSlipFrom(word, spelling) &&
      beginsWithValue(key, words.slice(at + 1, MAX_LENGTH), pools),
  );
}

/** A letter is missing, added or wrong, or two have changed places. */
function isOneSlipFrom(word: string, right: string): boolean {
  let at = 0;
  while (at < right.length && word[at] === right[at]) at++;
  const [given, due] = [word.slice(at), right.slice(at)];
  const isSwap = given === `${due[1]}${due[0]}${due.slice(2)}`;
  return isSwap || given === due.slice(1) || given.slice(1) === due || given.slice(1) === due.slice(1);
}

function beginsWithValue(key: Key, words: string[], pools: PoolNames): boolean {
  if (key !== 'pool') return typeof partOf(key, words[0] ?? '', pools) !== 'string';
  const rest = `${words.join('-').toLowerCase()}-`;
  return [...pools.keys()].some((name) => rest.startsWith(`${name}-`));
}

/** Why a login gets no connection, though its password is right. `onlyPool` is the one that its user is kept to. */
export function objectionTo(
  login: Login,
  onlyPool: string | undefined,
  pools: PoolNames,
): { cause: 'bad_login' | 'not_allowed'; message: string } | undefined {
  const { name, pool, fault } = login;
  if (!fault && pool !== undefined && onlyPool !== undefined && pool !== onlyPool) {
    const message = `the login asks for the pool ${quoted(pool)}, but the user ${name} is kept to ${onlyPool}`;
    return { cause: 'not_allowed', message };
  }
  const message = fault ?? objectionToPool(login, pools);
  return message === undefined ? undefined : { cause: 'bad_login', message };
}

export function onlyPoolOf(user?: { pool?: string; choose?: boolean }): string | undefined {
  return user?.choose ? undefined : user?.pool;
}

function objectionToPool({ pool }: Login, pools: PoolNames): string | undefined {
  if (pool === undefined || pools.has(pool.toLowerCase())) return undefined;
  const why = isWayOut(pool.toLowerCase()) ? 'cannot be asked for' : 'does not exist';
  return `the login's pool ${quoted(pool)} ${why}`;
}

function withParts(name: string, parts: string, pools: PoolNames): Login {
  if (name.length + parts.length >= MAX_LENGTH) return { name, fault: `the login is over ${MAX_LENGTH} characters` };
  const login: Login = { name };
  const seen = new Set<Key>();
  for (const words = parts.split('-'); words.length > 0;) {
    const word = words.shift()!;
    const key = keyOf(word);
    if (!key) {
      const hint =
        [...seen].at(-1) === 'session' ? ". If it belongs to the session's id, join the id's words with _" : '';
      return {
        name,
        fault: `the login has no part ${quoted(word)}: its parts are country, pool, session and lifetime${hint}`,
      };
    }
    if (seen.has(key)) return { name, fault: `the login names its ${key} twice` };
    seen.add(key);
    const value = words.splice(0, lengthOf(key, words, pools)).join('-');
    const part = partOf(key, value, pools);
    if (typeof part === 'string')
      return { name, fault: `the login's ${word} must be ${part}, ${value ? `not ${quoted(value)}` : 'but is empty'}` };
    Object.assign(login, part);
  }
  return login;
}

/** How many of the words are the part's value. */
function lengthOf(key: Key, words: string[], pools: PoolNames): number {
  const endsAt = (length: number): boolean => length === words.length || keyOf(words[length]) !== undefined;
  if (key === 'pool') {
    for (let length = words.length; length > 0; length--)
      if (endsAt(length) && pools.has(words.slice(0, length).join('-').toLowerCase())) return length;
  } else if (key !== 'session') return 1;
  // In `session-country-us` the id is missing, and the country must not go unseen.
  if (keyOf(words[0]) && !endsAt(1)) return 0;
  // A UUID is one value, but `contry-us` is a part that is misspelt.
  const isStray = (at: number): boolean =>
    key === 'session' && /^(?![a-f]+$)[a-z]+$/i.test(words[at]!) && !endsAt(at + 1);
  let length = 1;
  while (length < words.length && !endsAt(length) && !isStray(length)) length++;
  return length;
}

/** Or else what it should have been. */
function partOf(key: Key, value: string, pools: PoolNames): Partial<Login> | string {
  const lower = value.toLowerCase();
  switch (key) {
    case 'country':
      return /^[a-z]{2}$/.test(lower)
        ? { country: lower === 'uk' ? 'gb' : lower }
        : 'a code of two letters, such as us';
    case 'pool':
      return value ? { pool: pools.get(lower) ?? value } : "a pool's name";
    case 'session':
      return /^\w[\w.-]{0,63}$/.test(value) ? { session: value } : 'up to 64 letters, digits and . _ -';
    case 'lifetime':
      return /^0*[1-9]\d*$/.test(value) && Number(value) <= MAX_MINUTES
        ? { lifetimeMs: Number(value) * MINUTE }
        : `a number of minutes from 1 to ${MAX_MINUTES}`;
  }
}

function quoted(text: string): string {
  return `"${printable(text.slice(0, 70))}"`;
}
