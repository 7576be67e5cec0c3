import type { Ssh } from '../../upstream.ts';
import { singBoxServer, type Dialer } from '../outbounds/dialer.ts';
import { must, SING_BOX } from '../outbounds/support.ts';

export const sshDialer: Dialer<Ssh> = {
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
