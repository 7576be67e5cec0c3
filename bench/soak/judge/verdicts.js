/** Compares what exitpool said of itself, once a second, with what was so. */
import { during, membersOf, stopsSupervisor, strikes, wereAllOut } from './faults.js';

/** The time that a verdict has to notice trouble, and then its end. */
const NOTICE_MS = 8000;
const RECOVERY_MS = 20_000;
/** A verdict tells of connections that were held this long ago. */
const HELD_MS = 2000;
/** A verdict tells of the last minute, and an alert clears half a minute after that. */
const MEMORY_MS = 120_000;
/** A dead exit of a large pool is probed again after half the time that it has been down. */
const STILL_DOWN_MS = 60_000;

/** An exit's score and the doubt about it rest on its last 20 checks. */
const RECORD_MS = 600_000;

/** Whether a fault struck the server of this name in that time. */
function wasStruck(run, name, from, to) {
  const { number } = run.servers.find((server) => server.name === name) ?? {};
  return during(run, from, to).some((fault) => strikes(fault, number));
}

const hindersVerdict = (fault) => stopsSupervisor(fault) || ['gateway', 'haproxy'].includes(fault.process);

/** Every one of these servers was dead all the while. */
const stayedDead = (run, numbers, from, to) =>
  wereAllOut(run, numbers, to, to, ({ effect, at }) => effect === 'dead' && at <= from);

/** All the exits that served had died, so connections were held, however briefly. */
function hadJustDied(run, pool, at) {
  const { serving } = run.verdicts.findLast((each) => each.until <= at - HELD_MS)?.pools[pool] ?? {};
  return serving?.length > 0 && wereAllOut(run, serving, at - HELD_MS, at, ({ effect }) => effect === 'dead');
}

const POOL_LIES = {
  'OK, though all its servers were dead': ({ level }, { pool, at, until }, run) =>
    level === 'ok' &&
    stayedDead(run, membersOf(run, { pool }), at - NOTICE_MS, until) &&
    !during(run, at - NOTICE_MS, until).some(hindersVerdict),

  'Failing, though all its connections were answered': ({ level, text }, { pool, at, until }, run) => {
    if (level !== 'critical' || (text.includes(' holds ') && hadJustDied(run, pool, at))) return false;
    const lately = run.outcomes.filter(
      (each) => each.pool === pool && each.startedAt <= until && each.endedAt >= at - RECOVERY_MS,
    );
    return lately.length > 0 && lately.every(({ answeredAt, startedAt }) => answeredAt - startedAt < 1000);
  },

  'not OK, long after the last fault': ({ level, text }, { at, until }, run) => {
    if (level === 'ok' || during(run, at - MEMORY_MS, until).length > 0) return false;
    const [, name] = /^e\d+ \(([^()]+)\) (?:is in doubt|scores)/.exec(text) ?? [];
    return level !== 'warn' || !wasStruck(run, name, at - RECORD_MS, until);
  },

  'a server is down that nothing had struck': ({ text }, { at, until }, run) =>
    [...text.matchAll(/\(([^()]+)\) is down/g)].some(([, name]) => !wasStruck(run, name, at - STILL_DOWN_MS, until)),
};

/** For an alert's kind: the effects that make it true, and how long after their end it may still fire. */
const ALERTS = {
  health_url_down: { effects: ['no health URL'], afterMs: MEMORY_MS },
  store_unreachable: { effects: ['no store', 'full disk'], afterMs: RECOVERY_MS },
  subscription_failing: { effects: ['no list', 'full disk'], afterMs: STILL_DOWN_MS },
  uplink_down: { effects: ['dead'], afterMs: RECOVERY_MS },
};

function liesOf({ at, until, pools, alerts }, run) {
  const ofPools = Object.entries(pools).flatMap(([pool, said]) =>
    Object.entries(POOL_LIES)
      .filter(([, holds]) => holds(said, { pool, at, until }, run))
      .map(([lie]) => ({ key: `${pool}: ${lie}`, words: said.text })),
  );
  const ofAlerts = alerts
    .filter(({ kind }) => {
      const { effects, afterMs } = ALERTS[kind] ?? {};
      return effects && !during(run, at - afterMs, until).some(({ effect }) => effects.includes(effect));
    })
    .map(({ kind, message }) => ({ key: `${kind} with no such fault`, words: message }));
  return [...ofPools, ...ofAlerts];
}

/** One that is told in several readings in a row counts once. */
export function lies(run) {
  let before = [];
  return run.verdicts.flatMap((reading) => {
    const known = before;
    before = liesOf(reading, run);
    return before
      .filter(({ key }) => !known.some((each) => each.key === key))
      .map(({ key, words }) => ({ at: reading.at, text: `${key}: "${words}"` }));
  });
}
