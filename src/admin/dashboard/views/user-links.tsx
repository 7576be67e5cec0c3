import type { VNode } from 'preact';
import { MINUTE } from '../../../lib/units.ts';
import type { LinksView } from '../../api/routes/users.ts';
import { url } from '../state/api.ts';
import { words } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { Dialog } from '../components/dialog.tsx';
import { Copyable } from '../components/inputs.tsx';
import { Problem } from '../components/marks.tsx';

type Props = { name: string; password?: string; status?: string; onClose: () => void };

export function UserLinks({ name, password, status = 'active', onClose }: Props): VNode {
  const { data, error } = usePolled<LinksView>(url`/api/users/${name}/link`, MINUTE);
  return (
    <Dialog title={`Connect as ${name}`} onClose={onClose}>
      {password && <Copyable label="Made-up password: keep it now" text={password} />}
      {status !== 'active' && (
        <p class="banner warn">
          These links let nothing through while {name} is {words(status)}.
        </p>
      )}
      <Problem text={error} />
      {data && (
        <>
          {/* As an image, an SVG can run nothing. */}
          <img class="qr" alt={`QR code of ${name}'s link`} src={url`data:image/svg+xml,${data.qr_svg}`} />
          {data.links.map((link) => (
            <Copyable key={link} label={`${link.split(':')[0]} link`} text={link} />
          ))}
          <Copyable label="Subscription URL" text={data.subscription_url} />
        </>
      )}
    </Dialog>
  );
}
