/** What must hold whatever goes wrong. Each check gives the breaches, as `{ at?, text }`. */
import { during, stopsSupervisor, strikes } from './faults.js';

/** exitpool may act on a server's fault, or on a site's refusal, this long after its end. */
const AFTERMATH_MS = 15_000;
/** The manual's promise for a frozen process, and the second or two in which the soak finds its successor. */
const BACK_MS = 12_000;

/** A session gives up a core that takes connections and passes no probe after about this long. */
const SESSIONS_WAIT_MS = 8000;

const told = ({ kind, id, site, startedAt }, news) => ({ at: startedAt, text: `${kind} ${id} to ${site} ${news}` });

function wrongCountries({ outcomes, servers }) {
  return outcomes.flatMap((outcome) => {
    const server = servers.find(({ number }) => number === outcome.carrier);
    const isRight =
      !server || (server.pools.includes(outcome.pool) && (outcome.country ?? server.country) === server.country);
    return isRight ? [] : told(outcome, `for ${outcome.pool} ${outcome.country ?? ''} left by ${server.name}`);
  });
}

/**
 * A session may leave a server that was struck, or one that a site refused it. A frozen core that nobody restarts is as
 * dead as a server. A dead gateway forgets the latest moves.
 */
function movedSessions(run) {
  const latest = new Map();
  const answered = run.outcomes.filter(({ session, carrier }) => session && carrier);
  return answered
    .sort((a, b) => a.answeredAt - b.answeredAt)
    .flatMap((outcome) => {
      const before = latest.get(outcome.session);
      latest.set(outcome.session, outcome);
      if (!before || before.carrier === outcome.carrier) return [];
      const faults = during(run, Math.min(before.startedAt, outcome.startedAt) - AFTERMATH_MS, outcome.answeredAt);
      const isLasting = ({ effect, how, at, until }) =>
        effect || (how === 'frozen' && until - at > SESSIONS_WAIT_MS && during(run, at, until).some(stopsSupervisor));
      const hasCause =
        faults.some((fault) => isLasting(fault) && [before, outcome].some(({ carrier }) => strikes(fault, carrier))) ||
        (faults.some(({ process }) => process === 'gateway') && faults.some(stopsSupervisor));
      return hasCause ? [] : told(outcome, `of ${outcome.session} moved from ${before.carrier} to ${outcome.carrier}`);
    });
}

/** The excuses last as long as the process is away, so that must not be long. */
function slowReturns(run) {
  return run.faults
    .filter(({ process }) => process && process !== 'supervisor')
    .flatMap(({ name, at, until }) => {
      const since = Math.max(
        at,
        ...during(run, at, until)
          .filter(stopsSupervisor)
          .map((each) => each.until),
      );
      return until - since > BACK_MS ? { at, text: `${name}, and back after ${Math.round(until - since)} ms` } : [];
    });
}

/** A command may be refused on a full disk, or while a process that it must reach is away. */
function failedSteps(run) {
  const isInTheWay = ({ effect, process }) => effect === 'full disk' || ['gateway', 'haproxy'].includes(process);
  return run.faults
    .filter(
      ({ error, effect, at, until }) => error && !(effect === 'command' && during(run, at, until).some(isInTheWay)),
    )
    .map(({ name, at, error }) => ({ at, text: `${name}: ${error}` }));
}

export const PROMISES = {
  'a wrong byte': ({ outcomes }) => outcomes.filter(({ corrupted }) => corrupted).map((each) => told(each, 'had one')),
  'a POST sent twice': ({ postedTwice }) => postedTwice.map((id) => ({ text: `POST ${id}` })),
  'a direct leak': ({ leaks, outcomes }) =>
    [...leaks, ...outcomes.filter(({ carrier }) => carrier === 'direct')].map(({ site }) => ({ text: site })),
  'a wrong country or pool': wrongCountries,
  'a session moved for no cause': movedSessions,
  'a process back late': slowReturns,
  'a command or a recovery that failed': failedSteps,
};
