/** A failed connection fails the run, unless one of these holds. docs/benchmarks.md states each. */
import { during, membersOf, stopsSupervisor, strikes, wereAllOut } from './faults.js';

/** A dying server's last bytes are still on their way for this long, on a slow link too. */
const IN_FLIGHT_MS = 500;
/** The time that exitpool has to find a server that has come back. */
const RETURN_MS = 5000;

export const UNEXPLAINED = 'with no excuse';

const isGone = ({ effect }) => effect === 'dead' || effect === 'unlisted';
const isDeath = ({ effect }) => effect === 'dead';
const isPlain = ({ kind }) => kind === 'GET' || kind === 'POST';

/** Where neither the app nor the access log knows its server, it may be any of its pool and country. */
function wasOn(fault, outcome, run) {
  const numbers = outcome.carrier ? [outcome.carrier] : (outcome.tried ?? membersOf(run, outcome));
  return (fault.pool ?? outcome.pool) === outcome.pool && numbers.some((number) => strikes(fault, number));
}

const wasThrough = (fault, outcome, run) =>
  ['gateway', 'haproxy'].includes(fault.process) || (fault.process === 'core' && wasOn(fault, outcome, run));

const hadAnswered = (fault, { answeredAt }) => answeredAt <= (fault.struckAt ?? fault.at) + IN_FLIGHT_MS;

/** An excuse that one fault in the connection's lifetime must meet. */
const byOne = (holds) => (outcome, run) =>
  during(run, outcome.startedAt, outcome.endedAt).some((fault) => holds(fault, outcome, run));

const unanswered = (holds) => (outcome, run) => outcome.answeredAt === undefined && holds(outcome, run);

const hadNoServer = (graceMs) =>
  unanswered((outcome, run) =>
    wereAllOut(run, membersOf(run, outcome), outcome.startedAt - graceMs, outcome.endedAt, isGone),
  );

/** The pool's exits were all out, and the supervisor could not start or restart one. */
function hadNoExit(outcome, run) {
  const { startedAt, endedAt, pool } = outcome;
  return during(run, startedAt - RETURN_MS, endedAt)
    .filter((fault) => stopsSupervisor(fault) || fault.effect === 'full disk')
    .some(({ at, until }) => {
      const [from, to] = [Math.max(at, startedAt - RETURN_MS), Math.min(until, endedAt)];
      const members = membersOf(run, outcome);
      const { serving = members } = run.verdicts.findLast((each) => each.until <= from)?.pools[pool] ?? {};
      const own = serving.filter((number) => members.includes(number));
      return wereAllOut(run, own, from, to, (fault) => isDeath(fault) || fault.process === 'core');
    });
}

const EXCUSES_OF_FAULTS = {
  'a server died that had answered it': byOne(
    (fault, outcome, run) => isDeath(fault) && hadAnswered(fault, outcome) && wasOn(fault, outcome, run),
  ),
  'a process was killed or frozen that had answered it': byOne(
    (fault, outcome, run) => hadAnswered(fault, outcome) && wasThrough(fault, outcome, run),
  ),
  'the gateway was killed or frozen, and not back yet': unanswered(byOne(({ process }) => process === 'gateway')),
  'HAProxy was killed or frozen while the supervisor was away': unanswered(
    byOne(({ process, at, until }, _, run) => process === 'haproxy' && during(run, at, until).some(stopsSupervisor)),
  ),
  'none of its servers worked': hadNoServer(0),
  'none of its servers had worked 5 s before': hadNoServer(RETURN_MS),
  'none of its exits worked, and the supervisor was away or the disk full': unanswered(hadNoExit),
  'the site itself dropped the request': byOne(
    (fault, outcome, run) =>
      fault.site === outcome.site && wasOn(fault, outcome, run) && (isPlain(outcome) || hadAnswered(fault, outcome)),
  ),
  'a plain POST went to a dead server, and may not be sent again': unanswered(
    byOne((fault, outcome, run) => outcome.kind === 'POST' && isDeath(fault) && wasOn(fault, outcome, run)),
  ),
  'a plain GET went to a dead server that was back within 5 s, too soon for a verdict': unanswered(
    byOne(
      (fault, outcome, run) =>
        outcome.kind === 'GET' &&
        isDeath(fault) &&
        fault.until - outcome.startedAt < RETURN_MS &&
        wasOn(fault, outcome, run),
    ),
  ),
  'a plain request went to a lossy server, and may not be sent again': unanswered(
    byOne((fault, outcome, run) => isPlain(outcome) && fault.effect === 'lossy' && wasOn(fault, outcome, run)),
  ),
  'a plain request went to a killed or frozen process, and may not be sent again': unanswered(
    byOne((fault, outcome, run) => isPlain(outcome) && wasThrough(fault, outcome, run)),
  ),
};

/** v2ray's replay filter now and then takes a new connection for an old one, and leaves it unanswered. */
function metReplayFilter(outcome, run) {
  const isVmess = (number) => run.servers.find((server) => server.number === number)?.protocol === 'vmess';
  const isSuspect = (each) =>
    each.answeredAt === undefined &&
    isPlain(each) &&
    each.tried?.some(isVmess) &&
    !Object.values(EXCUSES_OF_FAULTS).some((holds) => holds(each, run));
  if (!isSuspect(outcome)) return false;
  const carried = run.outcomes.filter((each) => isPlain(each) && isVmess(each.carrier));
  return run.outcomes.filter(isSuspect).length <= 1 + carried.length / 1000;
}

const EXCUSES = { ...EXCUSES_OF_FAULTS, 'a VMess server lost a plain request, of a thousand one': metReplayFilter };

export const CAUSES = [...Object.keys(EXCUSES), UNEXPLAINED];

export const causeOf = (outcome, run) => CAUSES.find((cause) => EXCUSES[cause]?.(outcome, run) ?? true);
