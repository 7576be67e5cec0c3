/** Compares exitpool's count of each user's bytes with their apps' own. */
import { during, stopsSupervisor } from './faults.js';

/** A gateway that dies takes with it what it counted since its last reading, a second apart, was stored. */
const UNREAD_MS = 1500;
const RATE = { windowMs: 20_000, most: 1.15 };

const entryAt = (history, at) => history.findLast((entry) => entry.at <= at) ?? history[0];

/** What the apps moved while a gateway that was to die had not been read. */
function forfeitOf(run, user, direction) {
  const { history } = run.ledger;
  return run.faults
    .filter(({ process }) => process === 'gateway')
    .reduce((sum, { at, struckAt = at }) => {
      const away = during(run, at - UNREAD_MS, struckAt).filter(stopsSupervisor);
      const from = Math.min(at, ...away.map((fault) => fault.at)) - UNREAD_MS;
      // An upload is entered when its connection ends.
      const [before, after] = [from, struckAt + UNREAD_MS].map((moment) => entryAt(history, moment)[user][direction]);
      return sum + after - before;
    }, 0);
}

/** For each user: `moved` by the apps, `counted`, and how far the count may be `under` or `over`. */
export function countsOf(run) {
  return Object.entries(run.ledger.totals).map(([user, { up, down, unsure }]) => ({
    user,
    moved: up + down,
    counted: run.counted.find(({ name }) => name === user)?.used_bytes ?? 0,
    under: forfeitOf(run, user, 'up') + forfeitOf(run, user, 'down'),
    over: unsure,
  }));
}

export const wrongCounts = (run) =>
  countsOf(run)
    .filter(({ moved, counted, under, over }) => counted < moved - under || counted > moved + over)
    .map(({ user, moved, counted }) => ({ text: `${user} moved ${moved} bytes, and ${counted} were counted` }));

/** Each user's fastest stretch, if it was over their rate. */
export function brokenRates({ ledger: { history }, rates }) {
  return Object.entries(rates).flatMap(([user, rate]) => {
    const speeds = history.map((entry) => {
      const bytes = entryAt(history, entry.at + RATE.windowMs)[user].down - entry[user].down;
      return { at: entry.at, speed: (bytes * 1000) / RATE.windowMs };
    });
    const { at, speed } = speeds.reduce((a, b) => (b.speed > a.speed ? b : a));
    return speed > rate * RATE.most ? { at, text: `${user} got ${Math.round(speed)} bytes a second of ${rate}` } : [];
  });
}
