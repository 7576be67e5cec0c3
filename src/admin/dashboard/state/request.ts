import { useRef, useState } from 'preact/hooks';
import { messageOf } from '../../../lib/errors.ts';

interface Progress<Answer> {
  isBusy?: boolean;
  answer?: Answer;
  error?: string;
}

/** A request whose outcome is shown in place, as in a form. Only the latest one counts. */
export function useRequest<Answer>(): [Progress<Answer>, (send: () => Promise<Answer>) => void] {
  const [progress, setProgress] = useState<Progress<Answer>>({});
  const latest = useRef(0);
  function start(send: () => Promise<Answer>): void {
    const turn = ++latest.current;
    setProgress({ isBusy: true });
    send().then(
      (answer) => turn === latest.current && setProgress({ answer }),
      (error) => turn === latest.current && setProgress({ error: messageOf(error) }),
    );
  }
  return [progress, start];
}

/** A form's text fields by name. */
export function fieldsOf(form: HTMLFormElement): Record<string, string> {
  return Object.fromEntries(new FormData(form)) as Record<string, string>;
}
