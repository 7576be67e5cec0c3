import type { Replicas } from '../../../supervisor/replicas/replicas.ts';
import type { Member, Standing } from '../../../supervisor/replicas/roster.ts';
import { timeOf } from './nodes.ts';

export interface ReplicaView {
  id: string;
  name: string;
  /** It is the one that answers. */
  self: boolean;
  /** `gone` fell silent without a stop. Without Redis, the others are `unknown`. */
  state: Member['state'] | 'unknown';
  seen_at: string;
  version: string;
  /** These are null unless it is up and has started. */
  verdict: Standing['verdict'] | null;
  exits: number | null;
  connections: number | null;
  down_mbps: number | null;
  up_mbps: number | null;
}

export function replicasOf(replicas: Replicas): ReplicaView[] {
  const own: Member = { ...replicas.ownCard(), state: 'up', seenAt: Date.now() };
  const members = [own, ...replicas.members.filter(({ id }) => id !== own.id)];
  members.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
  return members.map((member) => {
    const self = member === own;
    const state = !self && replicas.trouble && member.state === 'up' ? 'unknown' : member.state;
    const standing = state === 'up' ? member.standing : undefined;
    const rounded = (mbps?: number): number | null => (mbps === undefined ? null : Number(mbps.toFixed(3)));
    return {
      id: member.id,
      name: member.name,
      self,
      state,
      seen_at: timeOf(member.seenAt),
      version: member.version,
      verdict: standing?.verdict ?? null,
      exits: standing?.exits ?? null,
      connections: standing?.connections ?? null,
      down_mbps: rounded(standing?.downMbps),
      up_mbps: rounded(standing?.upMbps),
    };
  });
}
