"""Fit the Georgia sample, and leave a GeoPackage, a map and a report in a folder."""

import sys
from pathlib import Path

import checkout
import headless
from qgis.core import QgsVectorLayer


def main(folder: Path) -> None:
    import processing

    folder.mkdir(parents=True, exist_ok=True)
    results = processing.run(
        "gwr:regression",
        {
            "INPUT": str(checkout.ROOT / "resources" / "sample" / "georgia.gpkg"),
            "RESPONSE": "PctBach",
            "PREDICTORS": ["PctRural", "PctBlack", "PctFB"],
            "METHOD": 2,
            "ERRORS": 1,
            "CORRECTION": 5,
            "OUTPUT": str(folder / "georgia_gwr.gpkg"),
            "REPORT": str(folder / "report.html"),
        },
    )
    headless.save_map(QgsVectorLayer(results["OUTPUT"], "Georgia"), folder / "map.png")
    print(
        f"Fitted {results['N_USED']} counties: R² {results['R2']:.3f}, AICc {results['AICC']:.1f}"
    )
    print(f"Layer:  {results['OUTPUT']}\nMap:    {folder / 'map.png'}\nReport: {results['REPORT']}")


if __name__ == "__main__":
    headless.start()
    main(Path(sys.argv[1]))
