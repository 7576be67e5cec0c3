/** The actions on exits and upstreams. */
import type { SpeedView } from '../../api/routes/speed-test.ts';
import type { NodeView } from '../../api/responses/nodes.ts';
import type { Action } from './actions.ts';
import { call, url } from './api.ts';
import { speed } from './format.ts';

interface Target {
  id: string;
  name: string;
}

export function steer(label: 'Drain' | 'Pin' | 'Unpin' | 'Ban' | 'Unban', { id, name }: Target): Action {
  const warnings: Partial<Record<typeof label, string>> = {
    Drain: 'It takes no new connections, and stops when its own have ended. Its upstream then rests for an hour.',
    Ban: 'Its exits drain, and it is never used again until you unban it.',
  };
  return {
    label,
    subject: name,
    warning: warnings[label],
    run: () => call('POST', url`/api/nodes/${label.toLowerCase()}/${id}`),
  };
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
    steer(node.pinned ? 'Unpin' : 'Pin', node),
    steer('Drain', node),
    steer('Ban', { id: node.upstream_id, name: subject }),
  ];
}

export const testAllSpeeds: Action = {
  label: 'Test speeds',
  subject: 'every exit',
  run: async () => speedsIn((await call<{ results: SpeedView[] }>('POST', '/api/speed-test/run-all')).results),
};

function speedsIn(results: SpeedView[]): { message: string } {
  const message = results
    .map(({ name, error, download_mbps }) => `${name}: ${error ?? speed(download_mbps)}`)
    .join('; ');
  if (results.every(({ error }) => error)) throw new Error(message || 'No exit is in service.');
  return { message };
}
