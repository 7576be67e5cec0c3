import type { PoolsView, SelectAnswer } from '../../admin/api/routes/select.ts';
import type { Config } from '../../config/config.ts';
import { pointersOf, type Pointers } from '../../config/pointers.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { printable } from '../../lib/text.ts';
import { SECOND } from '../../lib/units.ts';
import { askAdmin, callAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';
import { whileShowing } from '../progress.ts';

export async function select(words: string[], options: Common & { pool?: string; auto?: boolean }): Promise<number> {
  const { dir, pool, auto } = options;
  const target = words.join(' ');
  if (auto ? words.length > 0 : !target.trim())
    throw new ExitpoolError(
      'bad_input',
      'Give either part of a name, or --auto. `exitpool upstreams` lists what there is.',
    );
  const query = new URLSearchParams(pool === undefined ? {} : { pool }).toString();
  const answer = await whileShowing('Waiting until new connections use it', () =>
    auto
      ? callAdmin<SelectAnswer>(dir, 'DELETE', `/api/select?${query}`)
      : callAdmin<SelectAnswer>(dir, 'POST', '/api/select', { target, pool }),
  );
  print(options, answer, () => `${printable(answer.message)}.`);
  return answer.in_effect ? 0 : 1;
}

/** The profile's, under what has been selected by hand in the cluster, if one runs. */
export async function pointersInForce(dir: string, { pools }: Config): Promise<Pointers> {
  const outcome = await askAdmin<PoolsView>(dir, 'GET', '/api/pools', undefined, 3 * SECOND).catch(() => ({}));
  const byHand = 'answer' in outcome ? outcome.answer.pools.filter(({ by_hand }) => by_hand) : [];
  const selects = byHand.flatMap(({ name, leads_to: [select] }) =>
    Object.hasOwn(pools, name) ? [[name, { select }] as const] : [],
  );
  return pointersOf({ ...pools, ...Object.fromEntries(selects) });
}
