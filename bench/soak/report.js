/** Judges a run's records, and lays the findings out as tables and a list of problems. */
import { fixed, median } from '../tools/report.js';
import { brokenRates, countsOf, wrongCounts } from './judge/counts.js';
import { causeOf, CAUSES, UNEXPLAINED } from './judge/failures.js';
import { during } from './judge/faults.js';
import { floorOf, growth, measuresOf } from './judge/growth.js';
import { PROMISES } from './judge/promises.js';
import { lies } from './judge/verdicts.js';

const KINDS = ['TLS', 'GET', 'POST', 'download', 'WebSocket', 'UDP'];
const ROWS = 10;
const SLOW_MS = 5000;
const MOST_TOLD = 25;

export const CHECKS = {
  'a connection that failed with no excuse': (run) =>
    run.outcomes.filter((each) => each.error && causeOf(each, run) === UNEXPLAINED).map(describeFailure),
  ...PROMISES,
  'a wrong byte count': wrongCounts,
  'a rate not kept': brokenRates,
  'a verdict or an alert that lied': lies,
  growth,
};

/** No stall of the machine can break these. */
const UNTIMED = ['a wrong byte', 'a POST sent twice', 'a direct leak', 'a wrong country or pool'];

/** With `isUntimed`, what the other checks find is told, but is no problem. */
export function reportOf(run, { isUntimed = false } = {}) {
  const findings = Object.entries(CHECKS).map(([name, check]) => ({ name, breaches: check(run) }));
  const checks = {
    title: 'Checks',
    columns: ['', 'Found'],
    rows: findings.map(({ name, breaches }) => [
      name,
      name === 'growth' && !run.isLong ? 'not judged' : breaches.length,
    ]),
  };
  const linesOf = ({ name, breaches }) =>
    breaches.slice(0, MOST_TOLD).map((each) => `${name}: ${each.text}${circumstancesOf(each, run)}`);
  const counts = ({ name }) => !isUntimed || UNTIMED.includes(name);
  return {
    tables: [connectionsTable(run), bytesTable(run), timeTable(run), checks],
    problems: [...findings.filter(counts).flatMap(linesOf), ...unserved(run)],
    remarks: findings.filter((each) => !counts(each)).flatMap(linesOf),
  };
}

/** A cluster that carries nothing would pass those. */
function unserved({ outcomes }) {
  return KINDS.flatMap((kind) => {
    const own = outcomes.filter((each) => each.kind === kind);
    return 2 * own.filter(({ answeredAt }) => answeredAt).length > own.length ? [] : `${kind} went mostly unanswered`;
  });
}

function describeFailure({ kind, id, user, pool, country, session, site, port, error, ...outcome }) {
  const { startedAt, answeredAt, endedAt, carrier, tried } = outcome;
  const who = [user, pool, country, session].filter(Boolean).join(' ');
  const how = answeredAt ? `answered by ${carrier ?? tried}` : `unanswered by ${tried ?? 'any'}`;
  const text = `${kind} ${id} of ${who} to ${site} by ${port}, after ${fixed(endedAt - startedAt)} ms (${error}; ${how})`;
  return { at: startedAt, until: endedAt, text };
}

/** The time of day, which finds it in the log, the faults around it, and the lag that tells a starved machine. */
function circumstancesOf({ at, until = at }, run) {
  if (at === undefined) return '';
  const seconds = (moment) => fixed((moment - at) / 1000, 1);
  const faults = during(run, at - SLOW_MS, until).map(
    (fault) =>
      `${fault.name}${fault.upstreams?.length < 7 ? ` [${fault.upstreams}]` : ''} from ${seconds(fault.at)} to ${seconds(fault.until)} s`,
  );
  const lags = run.lags.filter((lag) => lag.at >= at - SLOW_MS && lag.at <= until + 2000).map(({ ms }) => ms);
  const time = new Date(run.timeOrigin + at).toTimeString().slice(0, 8);
  return `, at ${time}. Lag ${fixed(Math.max(0, ...lags))} ms. Near: ${faults.join('; ') || 'no fault'}`;
}

function connectionsTable(run) {
  const { outcomes, faults } = run;
  const row = (title, list) => [title, ...KINDS.map((kind) => list.filter((each) => each.kind === kind).length)];
  const where = (title, holds) => row(title, outcomes.filter(holds));
  const causes = new Map(outcomes.flatMap((each) => (each.error ? [[each, causeOf(each, run)]] : [])));
  const overlapping = faults.filter(({ at, until }) => during(run, at, until).length > 1);
  const lack = run.hasSmallDisk ? '' : ', and no full disk, which needs root';
  return {
    title: `Connections under ${faults.length} faults, of which ${overlapping.length} overlapped${lack}`,
    columns: ['', ...KINDS],
    rows: [
      row('all', outcomes),
      where('answered after more than 5 s', ({ answeredAt, startedAt }) => answeredAt - startedAt > SLOW_MS),
      where('answered with a refusal by the site', ({ status }) => status >= 400),
      ...CAUSES.map((cause) => where(`failed: ${cause}`, (each) => causes.get(each) === cause)),
    ],
  };
}

function bytesTable(run) {
  return {
    title: 'Bytes',
    columns: [
      'User',
      'Moved',
      'Counted beyond that',
      'Allowed under, for dead gateways',
      'Allowed over, unseen by apps',
    ],
    rows: countsOf(run).map(({ user, moved, counted, under, over }) => [user, moved, counted - moved, under, over]),
  };
}

function timeTable(run) {
  const { startedAt, endedAt, sizes, lags } = run;
  const [stepMs, measures] = [(endedAt - startedAt) / ROWS, measuresOf(run)];
  const rows = Array.from({ length: ROWS }, (_, index) => {
    const valuesOf = (list, key) =>
      list.filter(({ at }) => Math.floor((at - startedAt) / stepMs) === index).map((each) => each[key]);
    return [
      fixed(((index + 1) * stepMs) / 60_000, 1),
      ...measures.map((measure) => fixed(floorOf(valuesOf(sizes, measure)))),
      fixed(Math.max(...valuesOf(lags, 'ms'))),
      fixed(median(valuesOf(lags, 'load')), 1),
    ];
  });
  return { title: 'Over time', columns: ['Up to minute', ...measures, "the soak's worst lag, ms", 'load'], rows };
}
