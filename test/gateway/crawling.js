/** What the tests of logins, sessions and feedback share. */
import { request } from '../lab/index.js';

export const PASSWORD = 'a-password';
export const user = (name, fields) => ({ name, password: PASSWORD, ...fields });
export const range = (length) => Array.from({ length }, (_, index) => index);

/** A crawler's view of a cluster. `via` is 'socks' or 'http'. */
export function crawler(world) {
  const as = (login, via = 'http') => ({ ...world.cluster[via], user: login, password: PASSWORD });
  const get = (login, { via, site, path = '/who', tls } = {}) =>
    request(as(login, via), world.lab.origin[tls ? 'tlsUrl' : 'url'](path, site), { timeoutMs: 40_000 });
  async function ask(login, path, body, via) {
    const sent = body !== undefined && { method: 'POST', body: typeof body === 'string' ? body : JSON.stringify(body) };
    const { status, text, headers } = await request(as(login, via), `http://exitpool.internal${path}`, { ...sent });
    return { status, headers, body: headers['content-type'].includes('json') ? JSON.parse(text) : text };
  }
  return {
    as,
    get,
    ask,
    /** The number of the proxy that carries a request. */
    async who(login, options) {
      const { carrier, status, text } = await get(login, options);
      if (carrier === undefined) throw new Error(`${login} got ${status}: ${text}`);
      return carrier;
    },
    report: (login, body, via) => ask(login, '/feedback', body, via),
    countryOf: (number) => world.crowd.byNumber(number)?.country,
  };
}

/** One after another. */
export async function inTurn(items, action) {
  const results = [];
  for (const item of items) results.push(await action(item));
  return results;
}
