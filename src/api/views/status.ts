import type { Supervisor } from '../../supervisor/supervisor.ts';
import { nodesOf, type NodeView } from './nodes.ts';

export interface StatusView {
  runtime: 'native' | 'compose';
  upstreams: number;
  nodes: NodeView[];
}

export function statusOf({ state, layout }: Supervisor): StatusView {
  return { runtime: layout.site.runtime, upstreams: state.setup.candidates.size, nodes: nodesOf(state) };
}
