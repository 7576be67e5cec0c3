/** Browsers, downloaders, a crawler and a phone. Each connection ends as one of the world's `outcomes`. */
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from '../../../test/lab/index.js';
import { ignore } from '../../../test/lab/sockets.js';
import { SITES } from '../world.js';
import { exchangesWith } from './exchanges.js';
import { startLedger } from './ledger.js';

const COUNTRIES = ['us', 'de', 'jp'];
const SESSIONS = 12;
const PAGE = 4000;

/** Gives the function that stops them, which gives their ledger. */
export async function startUsers({ lab, profile, proxyFor, phone, outcomes }, { pick, random }) {
  const ledger = startLedger(profile.users.map(({ name }) => name));
  const { get, post, chat, datagram } = await exchangesWith(lab.origin, ledger);
  const running = new Set();
  let [count, isStopped] = [0, false];

  /** `who` is `{ user, pool, country?, session? }`. */
  function start(kind, who, exchange, options = {}) {
    const { user, pool, country, session } = who;
    const login = [user, pool === 'crawl' && country && `country-${country}`, session && `session-${session}`];
    const proxy = options.proxy ?? proxyFor(pick(['socks', 'http']), login.filter(Boolean).join('-'));
    const site = pick(SITES[pool]);
    const outcome = { id: ++count, kind, ...who, site, port: proxy.type, startedAt: performance.now() };
    const done = exchange(outcome, proxy, options)
      .catch((error) => (outcome.error = error.code ?? error.message))
      .then(async () => {
        outcomes.push(Object.assign(outcome, { endedAt: performance.now() }));
        if (session && outcome.status === 429) {
          const body = JSON.stringify({ site, status: 429 });
          await request(proxy, 'http://exitpool.internal/feedback', { method: 'POST', body }).catch(ignore);
        }
        running.delete(done);
      });
    running.add(done);
    return done;
  }

  const browser = (user) => (random() < 0.2 ? { user, pool: 'jp', country: 'jp' } : { user, pool: 'default' });
  function crawler() {
    const [who, number] = [{ user: 'bot', pool: 'crawl' }, Math.floor(random() * SESSIONS)];
    const session = { session: `s${number}`, country: [...COUNTRIES, undefined][number % 4] };
    return { ...who, ...pick([{}, { country: pick(COUNTRIES) }, session]) };
  }

  const every = (ms, work) => setInterval(work, ms);
  const timers = [
    every(250, () => start('TLS', browser('ann'), pick([get, get, get, post]), { size: PAGE })),
    every(2000, () => start('TLS', browser('kid'), get, { size: PAGE })),
    every(1000, () => start('GET', browser('ann'), get, { isPlain: true, size: PAGE })),
    every(1000, () => start('POST', browser('ann'), post, { isPlain: true })),
    every(333, () => start('TLS', crawler(), get, { size: PAGE })),
    every(1000, () => start('GET', crawler(), get, { isPlain: true, size: PAGE })),
    every(1000, () => start('POST', crawler(), post, { isPlain: true })),
    every(1000, () => start('UDP', browser('phone'), datagram, { proxy: pick([phone, proxyFor('socks', 'phone')]) })),
  ];
  async function repeat(work) {
    while (!isStopped) await Promise.all([work(), sleep(500)]);
  }
  const loops = [1, 2].flatMap(() => [
    repeat(() => start('download', browser('ann'), get, { size: 1e6, rate: 1e5 })),
    repeat(() => start('download', browser('kid'), get, { size: 3e5 })),
    repeat(() => start('WebSocket', browser('ann'), chat)),
  ]);
  loops.push(repeat(() => start('download', crawler(), get, { size: 5e5, rate: 1e5 })));

  return async () => {
    isStopped = true;
    timers.forEach(clearInterval);
    await Promise.all([...loops, ...running]);
    return ledger.stop();
  };
}
