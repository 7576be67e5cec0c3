/** A provider's subscription, which like a real panel's is never the same twice. */
import { createServer } from 'node:http';
import { serve } from '../../test/lab/index.js';

const placeholder = (name) => `trojan://none@0.0.0.0:1#${encodeURIComponent(name)}`;

/** `panel.refusal` may be set to one of these. */
export const REFUSALS = {
  placeholder: (response) => response.end(btoa(placeholder('Too many devices'))),
  'error page': (response) => response.writeHead(502).end('<html>Bad gateway</html>'),
  'empty list': (response) => response.end(),
};

/** `panel.unlisted` holds the servers that it leaves out. */
export async function startPanel(servers, { pick, shuffled }) {
  let fetches = 0;
  const varied = ({ link }) => link.replace('security=tls', `security=tls&fp=${pick(['chrome', 'firefox', 'safari'])}`);
  const panel = await serve(
    createServer((_, response) => {
      if (panel.refusal) return panel.refusal(response);
      const links = shuffled(servers.filter((server) => !panel.unlisted.has(server))).map(varied);
      response.end(btoa([placeholder(`Traffic: ${++fetches} GB / 9000 GB`), ...links].join('\n')));
    }),
  );
  return Object.assign(panel, { unlisted: new Set(), url: `http://${panel.host}:${panel.port}/list` });
}
