import { flag, listenAddress, matching, secret, section } from '../values.ts';

export const listen = section({
  socks: listenAddress.prefault('1080'),
  http: listenAddress.prefault('8118'),
  admin: listenAddress.prefault('8080'),
  open: flag.default(false),
})
  .superRefine((ports, context) => {
    const names = ['socks', 'http', 'admin'] as const;
    for (const name of names) {
      const first = names.find((other) => ports[other].port === ports[name].port);
      const complain = (message: string): void => context.addIssue({ code: 'custom', path: [name], message });
      if (first !== name) complain(`port ${ports[name].port} is also listen.${first}`);
    }
  })
  .prefault({});

export const admin = section({
  user: matching(/^[^:\p{Cc}]+$/u, 'a name without a colon').default('admin'),
  password: secret.optional(),
}).prefault({});
