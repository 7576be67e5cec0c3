/** The actions on exits and upstreams. */
import { total } from '../../../lib/numbers.ts';
import type { SpeedView } from '../../api/routes/speed-test.ts';
import type { NodeView } from '../../api/responses/nodes.ts';
import type { PoolView } from '../../api/responses/overview.ts';
import type { UpstreamView } from '../../api/responses/upstreams.ts';
import type { SelectAnswer } from '../../api/routes/select.ts';
import type { Action } from './actions.ts';
import { call, url } from './api.ts';
import { speed } from './format.ts';

const MOST_TOLD = 20;

interface Target {
  id: string;
  name: string;
}

function steer(label: 'Drain' | 'Pin' | 'Unpin' | 'Ban' | 'Unban', { id, name }: Target, pool?: string): Action {
  return {
    label,
    subject: name,
    run: () => call('POST', url`/api/nodes/${label.toLowerCase()}/${id}`, { body: { pool } }),
  };
}

/** Asks first, and says so if it leaves a pool no server. */
function takeOut(label: 'Drain' | 'Ban', target: Target, effect: string): Action {
  async function warning(): Promise<string> {
    const cost = await call<{ warning: string | null }>(
      'GET',
      url`/api/nodes/cost/${target.id}?of=${label.toLowerCase()}`,
    );
    return cost.warning ? `This is the last server: ${cost.warning}. ${effect}` : effect;
  }
  return { ...steer(label, target), warning };
}

export const pin = (target: Target, pool: string): Action => steer('Pin', target, pool);
export const unpin = (target: Target, pool: string): Action => steer('Unpin', target, pool);
export const unban = (target: Target): Action => steer('Unban', target);
export const ban = (target: Target): Action =>
  takeOut('Ban', target, 'Its exits drain, in every pool, and it is never used again until you unban it.');

export function select({ id: target, name }: Target, pool: string): Action {
  async function run(): Promise<SelectAnswer> {
    const answer = await call<SelectAnswer>('POST', '/api/select', { body: { target, pool } });
    if (!answer.in_effect) throw new Error(answer.message);
    return answer;
  }
  return { label: 'Select', subject: name, run };
}

export function selectUpstream(upstream: UpstreamView, pool: string): Action {
  const warning = upstream.status === 'banned' ? 'It is banned. Selecting it lifts the ban.' : undefined;
  return { ...select(upstream, pool), warning };
}

export function exitActions(node: NodeView): Action[] {
  const { id, name: subject } = node;
  return [
    {
      label: 'Swap',
      subject,
      warning: 'The best candidate is started and proved. Then this exit drains, and its sites move.',
      run: () => call('POST', url`/api/failover/force/${id}`),
    },
    {
      label: 'Test speed',
      subject,
      run: async () => speedsIn([await call<SpeedView>('POST', url`/api/speed-test/node/${id}`)]),
    },
    (node.pinned ? unpin : pin)({ id: node.upstream_id, name: subject }, node.pool),
    takeOut(
      'Drain',
      node,
      'It takes no new connections, and stops when its own have ended. Its upstream then rests for an hour.',
    ),
    ban({ id: node.upstream_id, name: subject }),
  ];
}

export function testAllSpeeds(pools: PoolView[]): Action {
  const exits = total(pools.map(({ census }) => census.statuses.running));
  const cost = `That is a download through each of ${exits} exits, which your vendor may bill.`;
  return {
    label: 'Test speeds',
    subject: 'every exit',
    warning: pools.some(({ large }) => large) ? cost : undefined,
    run: async () => speedsIn((await call<{ results: SpeedView[] }>('POST', '/api/speed-test/run-all')).results),
  };
}

function speedsIn(results: SpeedView[]): { message: string } {
  const told = results.map(({ name, error, download_mbps }) => `${name}: ${error ?? speed(download_mbps)}`);
  const message =
    told.slice(0, MOST_TOLD).join('; ') + (told.length > MOST_TOLD ? '; the rest are under Upstreams' : '');
  if (results.every(({ error }) => error)) throw new Error(message || 'No exit is in service.');
  return { message };
}
