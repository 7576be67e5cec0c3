import type { Rule } from './rule.ts';

const clocks = new Map<string, Intl.DateTimeFormat>();

export function isTimeZone(name: string): boolean {
  try {
    return Boolean(clockOf(name));
  } catch {
    return false;
  }
}

/** The labels of the rules whose `time` does not hold at that moment. */
export function restingRules(rules: Rule[], timeZone: string | undefined, at: number): string[] {
  const timed = rules.filter(({ time }) => time);
  if (timed.length === 0) return [];
  const [hours = 0, minutes = 0] = clockOf(timeZone ?? 'UTC')
    .format(at)
    .split(':')
    .map(Number);
  const now = hours * 60 + minutes;
  return timed
    .filter(
      ({ time }) => !time!.some(({ from, to }) => (from < to ? now >= from && now < to : now >= from || now < to)),
    )
    .map(({ label }) => label);
}

function clockOf(timeZone: string): Intl.DateTimeFormat {
  const clock =
    clocks.get(timeZone) ??
    new Intl.DateTimeFormat('en-GB', { timeZone, hour: '2-digit', minute: '2-digit', hourCycle: 'h23' });
  clocks.set(timeZone, clock);
  return clock;
}
