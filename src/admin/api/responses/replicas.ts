import type { Replicas } from '../../../supervisor/replicas/replicas.ts';
import type { Member, Summary } from '../../../supervisor/replicas/heartbeat.ts';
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
  verdict: Summary['verdict'] | null;
  exits: number | null;
  connections: number | null;
  down_mbps: number | null;
  up_mbps: number | null;
}

export function replicasOf(replicas: Replicas): ReplicaView[] {
  const own: Member = { ...replicas.ownHeartbeat(), state: 'up', seenAt: Date.now() };
  const members = [own, ...replicas.members.filter(({ id }) => id !== own.id)];
  members.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
  return members.map((member) => {
    const self = member === own;
    const state = !self && replicas.trouble && member.state === 'up' ? 'unknown' : member.state;
    const summary = state === 'up' ? member.summary : undefined;
    const rounded = (mbps?: number): number | null => (mbps === undefined ? null : Number(mbps.toFixed(3)));
    return {
      id: member.id,
      name: member.name,
      self,
      state,
      seen_at: timeOf(member.seenAt),
      version: member.version,
      verdict: summary?.verdict ?? null,
      exits: summary?.exits ?? null,
      connections: summary?.connections ?? null,
      down_mbps: rounded(summary?.downMbps),
      up_mbps: rounded(summary?.upMbps),
    };
  });
}
