import type { SelectAnswer } from '../../admin/api/routes/select.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { callAdmin } from '../admin-client.ts';
import { printMessage, type Common } from '../options.ts';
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
  printMessage(options, answer);
  return answer.in_effect ? 0 : 1;
}
