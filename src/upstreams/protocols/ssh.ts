import type { Ssh } from '../upstream.ts';
import { addLogin, splitLink, writeLoginLink } from './links/syntax.ts';
import { inlinePem, loginOf, serverOf } from './links/values.ts';
import { singBoxServer } from './outbounds/server.ts';
import { must, SING_BOX } from './outbounds/support.ts';
import type { ProtocolSpec } from './spec.ts';

export const ssh: ProtocolSpec<Ssh> = {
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
    writeLoginLink('ssh', upstream, {
      private_key: upstream.privateKey,
      private_key_passphrase: upstream.privateKeyPassphrase,
      host_key: upstream.hostKeys,
    }),
  needs: () => [must('ssh', SING_BOX)],
  carriesUdp: () => false,
  singBox: (upstream) => ({
    ...singBoxServer('ssh', upstream),
    user: upstream.username,
    password: upstream.password,
    private_key: upstream.privateKey,
    private_key_passphrase: upstream.privateKeyPassphrase,
    host_key: upstream.hostKeys,
  }),
};
