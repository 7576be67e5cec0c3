/** Questions about the faults of a run. Times are in milliseconds, on the soak's steady clock. */

/** The faults that were going on at some moment from `from` to `to`. */
export const during = ({ faults }, from, to) => faults.filter(({ at, until }) => at <= to && until >= from);

export const strikes = (fault, number) => fault.upstreams?.includes(number) ?? false;

/** No exit starts, and no process is restarted. */
export const stopsSupervisor = ({ process }) => process === 'supervisor';

/** The numbers of the servers that a pool, or one country of it, may use. */
export const membersOf = ({ servers }, { pool, country }) =>
  servers
    .filter((each) => each.pools.includes(pool) && (!country || each.country === country))
    .map(({ number }) => number);

/** Whether at some moment from `from` to `to`, every one of these servers was struck by a fault that `counts`. */
export function wereAllOut(run, numbers, from, to, counts) {
  const faults = during(run, from, to).filter(counts);
  return faults.some(({ at }) => {
    const moment = Math.max(at, from);
    const then = during({ faults }, moment, moment);
    return numbers.every((number) => then.some((fault) => strikes(fault, number)));
  });
}
