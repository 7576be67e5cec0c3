import type { Direct } from '../upstream.ts';
import { splitLink, writeName } from './links/syntax.ts';
import { nameOf } from './links/values.ts';
import { ANY, must } from './outbounds/support.ts';
import type { ProtocolSpec } from './spec.ts';

export const direct: ProtocolSpec<Direct> = {
  schemes: ['direct'],
  read: (body) => splitLink(body).fields,
  build: (fields) => ({ protocol: 'direct', name: nameOf(fields) }),
  write: ({ name }) => (name ? `direct://${writeName(name)}` : 'direct'),
  needs: () => [must('a direct exit', { v2ray: ANY })],
  carriesUdp: () => true,
  v2ray: () => ({ protocol: 'freedom' }),
};
