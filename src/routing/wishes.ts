import type { DestinationOf } from './matcher.ts';
import type { Verdict } from './router.ts';
import { DEFAULT_LABEL, DIRECT, PRIVATE_LABEL, REJECT, USERS_POOL_LABEL } from './rule.ts';

/** The gateway answers this name itself. */
export const OWN_HOST = 'exitpool.internal';

/** Lays a login's pool and country over the rules' verdict. The pool counts only where no rule has decided. */
export function withWishes(
  verdict: Verdict,
  { pool, country }: { pool?: string; country?: string },
  destinationOf: DestinationOf,
): Verdict {
  if (pool === undefined && country === undefined) return verdict;
  const isOpen = verdict.rule === DEFAULT_LABEL || verdict.rule.startsWith(USERS_POOL_LABEL);
  const isChosen = pool !== undefined && pool !== verdict.to && isOpen && destinationOf(verdict.to) !== REJECT;
  const wished = isChosen ? { ...verdict, to: pool, rule: `the login's pool ${pool}` } : verdict;
  // The local network is in no country.
  if (destinationOf(wished.to) !== DIRECT || wished.rule === PRIVATE_LABEL) return wished;
  if (country)
    return { ...wished, to: REJECT, rule: `${wished.rule}, which leads direct and not to ${country.toUpperCase()}` };
  return isChosen ? { ...wished, to: REJECT, rule: `${wished.rule}, which leads direct` } : wished;
}
