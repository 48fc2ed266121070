// The sign-in page.

import { post } from "./core/api.js";
import { fill, h } from "./core/dom.js";
import { t } from "./core/words.js";
import { form } from "./ui/form.js";
import { languageButton } from "./ui/language.js";

export function signInPage({ problem, enter, redraw }) {
  const notice = h("p.notice.warn", { role: "alert" }, problem);
  const specs = [
    { name: "name", label: t("field.user"), required: true, autocomplete: "username" },
    { name: "password", type: "password", required: true, autocomplete: "current-password" },
  ];
  const submit = async (values) => {
    fill(notice);
    const session = await post("/session", values).catch((error) => {
      throw error.status === 401 ? new Error(t("sign_in.wrong")) : error;
    });
    await enter(session);
  };
  const brand = h("h1.brand", h("img", { src: "console/icon.svg", alt: "" }), "Rastro");
  const head = h("div.row.spread", brand, languageButton(redraw));
  const signIn = form({ specs, label: t("sign_in"), submit });
  const help = h("small", t("sign_in.forgot"), " ", t("sign_in.first"), " ", h("code", "rastro users add"));
  return h("main.sign-in", h("div.card.stack", head, notice, signIn, help));
}
