import type { Ssh } from '../upstream.ts';
import { addLogin, splitLink, writeLink, type LinkFormat } from './links/syntax.ts';
import { inlinePem, loginOf, serverOf } from './links/values.ts';

export const sshLink: LinkFormat<Ssh> = {
  schemes: ['ssh'],
  read: (body) => addLogin(splitLink(body)),
  build: (fields) => ({
    protocol: 'ssh',
    ...serverOf(fields, 22),
    ...loginOf(fields),
    privateKey: inlinePem(fields, 'privatekey', 'pk'),
    privateKeyPassphrase: fields.exact('privatekeypassphrase'),
    hostKeys: fields.list('hostkey', 'hk'),
  }),
  write: (upstream) =>
    writeLink('ssh', [upstream.username, upstream.password], upstream, {
      private_key: upstream.privateKey,
      private_key_passphrase: upstream.privateKeyPassphrase,
      host_key: upstream.hostKeys,
    }),
};
