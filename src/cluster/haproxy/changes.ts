/** The socket commands that bring HAProxy's servers in line with what their backends should be. */
import type { Slot } from '../topology/topology.ts';
import type { AdminState, Backend } from './backends.ts';
import type { ServerStats } from './replies.ts';

/** The main backends are left out: their states may be an operator's. */
export function exclusionCommands(backends: Backend[], states: Map<string, AdminState>): string[] {
  return serversOf(backends).flatMap(({ backend, slot, server }) => {
    const wanted = backend.excludes(slot) ? 'maint' : 'ready';
    return backend.health === 'checked' || (states.get(server) ?? wanted) === wanted
      ? []
      : `set server ${server} state ${wanted}`;
  });
}

/** Raises come first, so that a backend is never without a server in between. */
export function weightCommands(backends: Backend[], stats: Map<string, ServerStats>): string[] {
  return serversOf(backends)
    .map(({ backend, slot, server }) => ({ server, weight: backend.weightOf(slot) }))
    .filter(({ server, weight }) => (stats.get(server)?.weight ?? weight) !== weight)
    .sort((a, b) => b.weight - a.weight)
    .map(({ server, weight }) => `set weight ${server} ${weight}`);
}

export function checkCommands(backends: Backend[], running: Map<string, boolean>): string[] {
  return serversOf(backends).flatMap(({ slot, server }) => {
    const wanted = !slot.exit?.unchecked;
    return (running.get(server) ?? wanted) === wanted ? [] : `${wanted ? 'enable' : 'disable'} health ${server}`;
  });
}

function serversOf(backends: Backend[]): { backend: Backend; slot: Slot; server: string }[] {
  return backends.flatMap((backend) =>
    backend.slots.map((slot) => ({ backend, slot, server: `${backend.name}/${slot.name}` })),
  );
}
