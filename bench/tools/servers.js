/** A server is `{ name, host, port, secret }`: a VMess upstream as a contender sees it. */
import { startFaultProxy } from '../../test/lab/index.js';

export function linkTo({ name, host, port, secret }) {
  const fields = { v: '2', ps: name, add: host, port, id: secret, aid: 0, scy: 'auto', net: 'tcp' };
  return `vmess://${Buffer.from(JSON.stringify(fields)).toString('base64')}`;
}

/** The lab's upstreams behind new fault proxies, so that contenders share servers and still each meet their own fault. */
export function behindFaults(lab) {
  return Promise.all(
    lab.upstreams.map(async (upstream) => {
      const fault = lab.own(await startFaultProxy({ host: upstream.host, port: upstream.port }));
      return { ...upstream, host: fault.host, port: fault.port, fault };
    }),
  );
}
