import type { Direct } from '../upstream.ts';
import { splitLink, writeName, type LinkFormat } from './links/syntax.ts';
import { nameOf } from './links/values.ts';

export const directLink: LinkFormat<Direct> = {
  schemes: ['direct'],
  read: (body) => splitLink(body).fields,
  build: (fields) => ({ protocol: 'direct', name: nameOf(fields) }),
  write: ({ name }) => (name ? `direct://${writeName(name)}` : 'direct'),
};
