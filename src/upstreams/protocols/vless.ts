import type { Vless } from '../upstream.ts';
import type { Fields } from './links/fields.ts';
import { readIdLink } from './links/id.ts';
import { writeLink, type LinkFormat } from './links/syntax.ts';
import { layersOf, layersQuery } from './links/transport.ts';
import { serverOf, uuidOf } from './links/values.ts';

const SHADOWROCKET_VISION = '2';

export const vlessLink: LinkFormat<Vless> = {
  schemes: ['vless'],
  read: readIdLink,
  build: (fields) => ({
    protocol: 'vless',
    ...serverOf(fields),
    uuid: uuidOf(fields, { allowShort: true }),
    flow: fields.word('flow') ?? (fields.text('xtls') === SHADOWROCKET_VISION ? 'xtls-rprx-vision' : undefined),
    encryption: encryptionOf(fields),
    ...layersOf(fields),
  }),
  write: (upstream) =>
    writeLink('vless', [upstream.uuid], upstream, {
      encryption: upstream.encryption ?? 'none',
      flow: upstream.flow,
      ...layersQuery(upstream),
    }),
};

function encryptionOf(fields: Fields): string | undefined {
  const encryption = fields.text('encryption');
  if (!encryption || /^(none|auto$)/i.test(encryption)) return undefined;
  // A real one is a method, its options and a key, joined by dots.
  return /^\w+(\.[\w-]+){3,}$/.test(encryption) || encryption.startsWith('mlkem')
    ? encryption
    : fields.ignore('encryption');
}
