import * as x509 from '@peculiar/x509';
import { KeyObject, webcrypto } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { onTestFinished } from 'vitest';

/** A loopback HTTP server that lasts for one test and records its requests. With `{ cert, key }` it speaks TLS. */
export async function webServer(handle, tls) {
  const requests = [];
  const server = (tls ? createTlsServer : createServer)({ ...tls }, (request, response) => {
    requests.push(request);
    handle(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => void server.close().closeAllConnections();
  onTestFinished(stop);
  const endpoint = { host: '127.0.0.1', port: server.address().port };
  return { url: `${tls ? 'https' : 'http'}://127.0.0.1:${endpoint.port}`, endpoint, requests, stop };
}

/** `{ cert, key }` as a panel makes for itself: signed by nobody, and for no host name. */
export async function selfSigned() {
  const signingAlgorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const keys = await webcrypto.subtle.generateKey(signingAlgorithm, true, ['sign', 'verify']);
  const validity = { notBefore: new Date('2020-01-01'), notAfter: new Date('2049-01-01') };
  const made = await x509.X509CertificateGenerator.createSelfSigned({
    name: 'CN=panel',
    keys,
    signingAlgorithm,
    ...validity,
  });
  return { cert: made.toString('pem'), key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }) };
}
