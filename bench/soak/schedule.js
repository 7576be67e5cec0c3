/** Starts faults at random moments, whatever else is going on. Every kind comes once in a round. */
import { setTimeout as sleep } from 'node:timers/promises';
import { dice } from '../../test/lab/seeded.js';
import { progress } from '../tools/report.js';

const AT_ONCE = 4;
const LASTS_MS = [4000, 14_000];

/**
 * A kind is `{ name, needs, renews, strike }`. No two that have the same `needs` overlap. One that `renews` a process
 * would hide its growth, and is left out from `renewsUntil` on. Gives a record of each fault, with what it noted.
 */
export async function runFaults(kinds, { seed, pauseMs, until, renewsUntil }) {
  const { random, shuffled } = dice(seed);
  const [faults, running] = [[], new Map()];

  async function run({ name, strike }, draws) {
    const fault = { name, at: performance.now() };
    faults.push(fault);
    progress(`${new Date().toTimeString().slice(0, 8)} ${name}`);
    const lastsMs = draws.between(...LASTS_MS);
    await strike({ ...draws, note: (facts) => Object.assign(fault, facts), last: () => sleep(lastsMs) }).catch(
      (error) => (fault.error = error.message.split('\n')[0]),
    );
    fault.until = performance.now();
  }

  // What follows a process that never came back would only bury that finding.
  const isBroken = () => faults.some(({ error, effect }) => error && effect !== 'command');
  for (let round = []; performance.now() < until && !isBroken(); await sleep(2 * random() * pauseMs)) {
    if (round.length === 0) round = shuffled(kinds).map((kind) => ({ kind, draws: dice(random() * 2 ** 31) }));
    if (performance.now() > renewsUntil) round = round.filter(({ kind }) => !kind.renews);
    const taken = [...running.values()];
    const next = round.findIndex(({ kind: { needs } }) => !needs || !taken.includes(needs));
    if (next < 0 || running.size >= AT_ONCE) continue;
    const [{ kind, draws }] = round.splice(next, 1);
    const done = run(kind, draws).then(() => running.delete(done));
    running.set(done, kind.needs);
  }
  await Promise.all(running.keys());
  return faults;
}
